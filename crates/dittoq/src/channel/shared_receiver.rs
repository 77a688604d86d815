//! Receiving through a shared reference.

use std::fmt;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::{Duration, Instant};

use dittoq_core::sync::AtomicCell;

use super::error::{RecvTimeoutError, TryRecvError};
use super::receiver::Receiver;

/// A receiver whose methods take `&self`, from [`into_shared`](Receiver::into_shared). It can be
/// kept in an `Arc`, or lent to scoped threads. It derefs to a [`Receiver`] for methods such as
/// `len` and `close`.
///
/// Calls may overlap, and none waits for another. But each overlapping call creates a receiver of
/// its own, so giving each worker a clone is faster.
///
/// ```
/// let (tx, rx) = dittoq::unbounded();
/// (1..=100).try_for_each(|task| tx.try_send(task))?;
/// drop(tx);
///
/// let rx = rx.into_shared();
/// let sum = || std::iter::from_fn(|| rx.recv_blocking()).sum::<u32>();
/// let total = std::thread::scope(|scope| {
///     let other = scope.spawn(sum);
///     sum() + other.join().unwrap()
/// });
/// assert_eq!(total, 5050);
/// # Ok::<(), dittoq::TrySendError<u32>>(())
/// ```
pub struct SharedReceiver<T> {
    /// The receiver that the last call used, which the next call reuses.
    cached: AtomicCell<Option<Box<Receiver<T>>>>,
    /// The receiver that is in the channel's count. The calls use uncounted copies of it.
    counted: Receiver<T>,
}

impl<T> Receiver<T> {
    /// Converts this receiver into one whose methods take `&self`.
    pub fn into_shared(mut self) -> SharedReceiver<T> {
        self.stop_waiting();
        self.takers.arrays.unpin();
        SharedReceiver {
            cached: AtomicCell::new(None),
            counted: self,
        }
    }
}

impl<T> SharedReceiver<T> {
    fn take_receiver(&self) -> Box<Receiver<T>> {
        (self.cached.take()).unwrap_or_else(|| Box::new(self.counted.new_handle(false)))
    }

    fn with<R>(&self, call: impl FnOnce(&mut Receiver<T>) -> R) -> R {
        let mut receiver = self.take_receiver();
        let output = call(&mut receiver);
        self.cached.store(Some(receiver));
        output
    }

    /// Receives a task, as [`Receiver::recv`] does.
    ///
    /// # Cancelling
    /// A dropped call has taken nothing.
    pub async fn recv(&self) -> Option<T> {
        let mut receiver = self.take_receiver();
        let task = receiver.recv().await;
        self.cached.store(Some(receiver));
        task
    }

    /// Receives a task, as [`Receiver::recv_timeout`] does.
    ///
    /// # Errors
    /// Fails if no task arrives in time, or the channel is closed and drained.
    ///
    /// # Cancelling
    /// A dropped call has taken nothing.
    pub async fn recv_timeout(&self, limit: Duration) -> Result<T, RecvTimeoutError> {
        let mut receiver = self.take_receiver();
        let task = receiver.recv_timeout(limit).await;
        self.cached.store(Some(receiver));
        task
    }

    /// Receives a task, as [`Receiver::try_recv`] does.
    ///
    /// # Errors
    /// Fails if the channel is empty, or closed and drained.
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.with(Receiver::try_recv)
    }

    /// Receives a task, as [`Receiver::recv_blocking`] does.
    pub fn recv_blocking(&self) -> Option<T> {
        self.with(Receiver::recv_blocking)
    }

    /// Receives a task, as [`Receiver::recv_blocking_timeout`] does.
    ///
    /// # Errors
    /// Fails if no task arrives in time, or the channel is closed and drained.
    pub fn recv_blocking_timeout(&self, limit: Duration) -> Result<T, RecvTimeoutError> {
        self.with(|receiver| receiver.recv_blocking_timeout(limit))
    }

    /// Receives a task, as [`Receiver::recv_blocking_deadline`] does.
    ///
    /// # Errors
    /// Fails if no task arrives in time, or the channel is closed and drained.
    pub fn recv_blocking_deadline(&self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        self.with(|receiver| receiver.recv_blocking_deadline(deadline))
    }
}

impl<T> Deref for SharedReceiver<T> {
    type Target = Receiver<T>;

    fn deref(&self) -> &Receiver<T> {
        &self.counted
    }
}

impl<T> Clone for SharedReceiver<T> {
    fn clone(&self) -> Self {
        self.counted.clone().into_shared()
    }
}

impl<T> UnwindSafe for SharedReceiver<T> {}

impl<T> RefUnwindSafe for SharedReceiver<T> {}

impl<T> fmt::Debug for SharedReceiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SharedReceiver")
            .field(&self.counted)
            .finish()
    }
}
