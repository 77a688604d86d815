//! Reading what a pipeline makes.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use crate::channel::{Receiver, TryRecvError};
use crate::pipeline::runtime::Output;
use crate::pipeline::task::Completion;

/// The outputs of a pipeline's last stage, each exactly once. It is also a `Stream`.
///
/// Once it holds as many as that stage's `capacity`, each worker adds the outputs of its present
/// run and then waits. In the end so does the input, so outputs that nobody reads halt the pipeline
/// in bounded memory. Once this handle is dropped, outputs are discarded and the pipeline flows.
pub struct Outputs<O> {
    /// The only receiver, so nothing is duplicated.
    rx: Receiver<Output<O>>,
    has_lingered: bool,
    /// The token of the last output, which the reader has dealt with when it asks for another.
    last: Option<Box<Completion>>,
}

impl<O: Send + 'static> Outputs<O> {
    pub(super) fn new(rx: Receiver<Output<O>>) -> Self {
        Self {
            rx,
            has_lingered: false,
            last: None,
        }
    }

    /// The next output, or `None` once the pipeline has ended and all have been read.
    ///
    /// Cancelling it loses nothing.
    pub async fn recv(&mut self) -> Option<O> {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    /// The next output, if one is ready.
    ///
    /// # Errors
    ///
    /// If none is ready, or none will ever be.
    pub fn try_recv(&mut self) -> Result<O, TryRecvError> {
        self.end_last();
        self.rx.try_recv().map(|it| self.hand_over(it))
    }

    /// [`recv`](Self::recv) for a plain thread, which it blocks. Not for async code.
    pub fn recv_blocking(&mut self) -> Option<O> {
        self.end_last();
        self.rx.recv_blocking().map(|it| self.hand_over(it))
    }

    #[inline]
    fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<O>> {
        self.end_last();
        let output = ready!(self.rx.poll_lingering(cx, &mut self.has_lingered));
        Poll::Ready(output.map(|it| self.hand_over(it)))
    }

    #[inline]
    fn end_last(&mut self) {
        if let Some(completion) = self.last.take() {
            completion.end();
        }
    }

    #[inline]
    fn hand_over(&mut self, (output, completion): Output<O>) -> O {
        self.last = completion;
        output
    }
}

impl<O: Send + 'static> Stream for Outputs<O> {
    type Item = O;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<O>> {
        self.poll_recv(cx)
    }
}

impl<O> fmt::Debug for Outputs<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outputs").finish_non_exhaustive()
    }
}
