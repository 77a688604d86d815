//! Sending many tasks in one call.
//!
//! The caller's iterator is user code, which may be slow or panic, so it must not run while slots
//! are reserved. Its tasks are first collected in a buffer.

use std::future::poll_fn;
use std::task::{Poll, ready};

use super::error::SendError;
use super::send_buffer::SendBuffer;
use super::sender::Sender;
use super::sending::SendWaiter;

impl<T> Sender<T> {
    /// Sends tasks in order. It reserves room for many tasks in one step, and waits when there is
    /// none.
    ///
    /// It takes up to 256 tasks from `tasks` before it sends them.
    ///
    /// # Errors
    /// Fails if the channel is closed. The error holds all the tasks that were not sent, so `tasks`
    /// must be finite.
    ///
    /// # Cancelling
    /// A dropped call may have sent some of the first tasks, and drops the others.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let (tx, mut rx) = dittoq::channel("batches").build::<u32>()?;
    /// tx.send_many(0..5).await?;
    ///
    /// let mut batch = Vec::new();
    /// assert_eq!(rx.recv_many(&mut batch, 3).await, 3);
    /// assert_eq!(batch, [0, 1, 2]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn send_many<I: IntoIterator<Item = T>>(
        &self,
        tasks: I,
    ) -> impl Future<Output = Result<(), SendError<Vec<T>>>> + use<'_, T, I> {
        let mut waiter = SendWaiter::new(&self.shared);
        let mut buffer = Some(self.buffer.0.take().unwrap_or_default());
        let mut tasks = Some(tasks.into_iter());
        poll_fn(move |cx| {
            let batch = &mut **buffer
                .as_mut()
                .expect("a send is not polled deadline_after it ends");
            while !batch.is_empty() || tasks.is_some() {
                ready!(self.policy.spend_budget_unit(cx));
                if let Some(rest) = tasks.as_mut().filter(|_| batch.is_empty()) {
                    batch.extend(rest.take(SendBuffer::<T>::TASKS));
                    if batch.len() < SendBuffer::<T>::TASKS {
                        tasks = None;
                    }
                }
                if !ready!(waiter.poll_send_all(batch, cx.waker(), &self.policy)) {
                    batch.extend(tasks.take().into_iter().flatten());
                    return Poll::Ready(Err(SendError(std::mem::take(batch))));
                }
            }
            self.buffer.0.store(buffer.take());
            Poll::Ready(Ok(()))
        })
    }
}
