//! Reading a pipeline's dead letters.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::Stream;
use tokio::sync::watch;

use crate::channel::{Receiver, TryRecvError};
use crate::pipeline::runtime::DeadLetterQueue;
use crate::pipeline::task::DeadLetter;

/// The dead letters of every stage of a pipeline. It is also a `Stream`.
///
/// A pipeline holds 1,024 unread ones. Beyond that:
///
/// - while one of these handles is alive, a worker that adds a letter waits for the reader, and
///   none is lost;
/// - while none is, further letters are logged, [counted](super::Stats::dropped_dead_letters) and
///   dropped, and the pipeline flows.
///
/// Each letter goes to one handle.
pub struct DeadLetters {
    rx: Receiver<DeadLetter>,
    _reader: watch::Receiver<()>,
}

impl DeadLetters {
    pub(super) fn new(letters: &DeadLetterQueue) -> Self {
        let (rx, _reader) = letters.subscribe();
        Self { rx, _reader }
    }

    /// The next dead letter, or `None` once the pipeline has ended and all have been read.
    ///
    /// Cancelling it loses nothing.
    pub async fn recv(&mut self) -> Option<DeadLetter> {
        self.rx.recv().await
    }

    /// The next dead letter, if one is ready.
    ///
    /// # Errors
    ///
    /// If none is ready, or none will ever be.
    pub fn try_recv(&mut self) -> Result<DeadLetter, TryRecvError> {
        self.rx.try_recv()
    }
}

impl Stream for DeadLetters {
    type Item = DeadLetter;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<DeadLetter>> {
        self.rx.poll_recv(cx)
    }
}

impl fmt::Debug for DeadLetters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadLetters").finish_non_exhaustive()
    }
}
