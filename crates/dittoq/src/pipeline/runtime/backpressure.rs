//! Waiting for room after a put, where waiting before it would not do.
//!
//! An output or a dead letter goes into its stream first, and whoever put it there waits for room
//! afterwards. Memory is the same either way, and so `idle` can promise that every result is
//! readable without waiting for the reader itself. The stage after a join is treated likewise.

use std::sync::Arc;

use futures_util::future::BoxFuture;

/// Something with a capacity, which may have been filled past it.
pub(crate) trait Buffer: Send + Sync + 'static {
    /// Waits until it has room, or has no reader.
    fn room(&self) -> BoxFuture<'_, ()>;
}

/// The buffers that somebody has filled past their capacity, and has yet to wait for.
#[derive(Clone, Default)]
pub(crate) struct Backpressure(Vec<Arc<dyn Buffer>>);

impl Backpressure {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add<B: Buffer>(&mut self, buffer: &Arc<B>) {
        self.insert(Arc::clone(buffer) as _);
    }

    pub fn extend(&mut self, other: Self) {
        other.0.into_iter().for_each(|buffer| self.insert(buffer));
    }

    fn insert(&mut self, buffer: Arc<dyn Buffer>) {
        if !self.0.iter().any(|it| Arc::ptr_eq(it, &buffer)) {
            self.0.push(buffer);
        }
    }

    /// Waits until each buffer has had room. Cancelling it keeps those that have not.
    pub async fn wait(&mut self) {
        while let Some(buffer) = self.0.last() {
            buffer.room().await;
            self.0.pop();
        }
    }
}
