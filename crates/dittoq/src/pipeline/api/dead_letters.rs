//! Reading a pipeline's dead letters.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::Stream;
use tokio::sync::futures::OwnedNotified;

use crate::channel::TryRecvError;
use crate::pipeline::runtime::{DeadLetterQueue, DeadLetterReader};
use crate::pipeline::task::DeadLetter;

/// The dead letters of every stage of a pipeline. It is also a `Stream`.
///
/// A pipeline holds the `max_dead_letters` of its config's `[tasks]`, which is 1,024 by default. Beyond
/// that:
///
/// - while one of these handles is alive, a worker that adds a letter waits for the reader, and
///   none is lost;
/// - while none is, further letters are logged, [counted](super::Stats::dropped_dead_letters) and
///   dropped, and the pipeline flows.
///
/// Each letter goes to one handle. To look at them without consuming them, there is
/// [`Control::dead`](super::Control::dead).
pub struct DeadLetters {
    reader: DeadLetterReader,
    changed: Option<Pin<Box<OwnedNotified>>>,
}

impl DeadLetters {
    pub(super) fn new(letters: &Arc<DeadLetterQueue>) -> Self {
        let (reader, changed) = (letters.subscribe(), None);
        Self { reader, changed }
    }

    /// The next dead letter, or `None` once the pipeline has ended and all have been read.
    ///
    /// Cancelling it loses nothing.
    pub async fn recv(&mut self) -> Option<DeadLetter> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }

    /// The next dead letter, if one is ready.
    ///
    /// # Errors
    ///
    /// If none is ready, or none will ever be.
    pub fn try_recv(&mut self) -> Result<DeadLetter, TryRecvError> {
        self.reader.try_recv()
    }
}

impl Stream for DeadLetters {
    type Item = DeadLetter;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<DeadLetter>> {
        let Self { reader, changed } = &mut *self;
        let budget = ready!(tokio::task::coop::poll_proceed(cx));
        let letter = loop {
            // The wait begins before the look, so that it misses no letter.
            let waiting = changed.get_or_insert_with(|| Box::pin(reader.changed()));
            match reader.try_recv() {
                Err(TryRecvError::Empty) => ready!(waiting.as_mut().poll(cx)),
                received => break received.ok(),
            }
            *changed = None;
        };
        budget.made_progress();
        Poll::Ready(letter)
    }
}

impl fmt::Debug for DeadLetters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadLetters").finish_non_exhaustive()
    }
}
