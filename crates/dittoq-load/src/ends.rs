//! The interface to the two ends of any library's channel, and its implementation for dittoq.

use std::future::ready;
use std::ops::Range;

use crate::task::Task;

/// A sending end. A failed send is ignored, and shows later as a task that never arrived.
pub trait Tx<T: Task>: Send + 'static {
    /// Sends one task.
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send;

    /// Sends a task of `bytes` bytes for each id. The default sends them one by one.
    #[inline]
    fn put_batch(&mut self, ids: Range<u64>, bytes: usize) -> impl Future<Output = ()> + Send {
        async move {
            for id in ids {
                self.put(T::new(id, bytes)).await;
            }
        }
    }
}

/// A receiving end.
pub trait Rx<T: Task>: Send + 'static {
    /// Returns the next task, or `None` once the senders are gone and the channel is drained.
    fn take(&mut self) -> impl Future<Output = Option<T>> + Send;

    /// Adds the tasks that are ready to `batch`, without waiting.
    fn take_ready(&mut self, _batch: &mut Vec<T>, _limit: usize) {}

    /// Waits for a task, and also takes those that are ready. An empty `batch` means the end.
    #[inline]
    fn take_batch(&mut self, batch: &mut Vec<T>, limit: usize) -> impl Future<Output = ()> + Send {
        async move {
            if let Some(first) = self.take().await {
                batch.push(first);
                self.take_ready(batch, limit);
            }
        }
    }
}

impl<T: Task> Tx<T> for dittoq::Sender<T> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.send(task)
    }

    #[inline]
    async fn put_batch(&mut self, ids: Range<u64>, bytes: usize) {
        let _ = self.send_many(ids.map(move |id| T::new(id, bytes))).await;
    }
}

impl<T: Task> Rx<T> for dittoq::Receiver<T> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.recv().await
    }

    #[inline]
    async fn take_batch(&mut self, batch: &mut Vec<T>, limit: usize) {
        self.recv_many(batch, limit).await;
    }
}

/// An end of a dittoq channel that makes blocking calls, so its futures are ready at once.
#[derive(Clone, Debug)]
pub struct Blocking<E>(pub E);

impl<T: Task> Tx<T> for Blocking<dittoq::Sender<T>> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        ready(self.0.send_blocking(task))
    }
}

impl<T: Task> Rx<T> for Blocking<dittoq::Receiver<T>> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.0.recv_blocking()
    }
}
