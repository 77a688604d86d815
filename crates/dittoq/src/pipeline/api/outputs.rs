//! Reading what a pipeline makes.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::Stream;

use crate::channel::{Receiver, TryRecvError};

/// The outputs of a pipeline's last stage, each exactly once. It is also a `Stream`.
///
/// Once it holds as many as that stage's `capacity`, each worker adds the outputs of its present
/// run and then waits. In the end so does the input, so outputs that nobody reads halt the pipeline
/// in bounded memory. Once this handle is dropped, outputs are discarded and the pipeline flows.
pub struct Outputs<O> {
    /// The only receiver, so nothing is duplicated.
    rx: Receiver<O>,
    has_lingered: bool,
}

impl<O: Clone + Send + Sync + 'static> Outputs<O> {
    pub(super) fn new(rx: Receiver<O>) -> Self {
        Self {
            rx,
            has_lingered: false,
        }
    }

    /// The next output, or `None` once the pipeline has ended and all have been read.
    ///
    /// Cancelling it loses nothing.
    pub async fn recv(&mut self) -> Option<O> {
        poll_fn(|cx| self.rx.poll_lingering(cx, &mut self.has_lingered)).await
    }

    /// The next output, if one is ready.
    ///
    /// # Errors
    ///
    /// If none is ready, or none will ever be.
    pub fn try_recv(&mut self) -> Result<O, TryRecvError> {
        self.rx.try_recv()
    }

    /// [`recv`](Self::recv) for a plain thread, which it blocks. Not for async code.
    pub fn recv_blocking(&mut self) -> Option<O> {
        self.rx.recv_blocking()
    }
}

impl<O: Clone + Send + Sync + 'static> Stream for Outputs<O> {
    type Item = O;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<O>> {
        let Self { rx, has_lingered } = &mut *self;
        rx.poll_lingering(cx, has_lingered)
    }
}

impl<O> fmt::Debug for Outputs<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outputs").finish_non_exhaustive()
    }
}
