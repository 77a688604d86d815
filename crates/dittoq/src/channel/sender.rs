//! The sending end of a channel.

use std::future::poll_fn;
use std::mem::replace;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use dittoq_core::array::{Array, Flags, TryPutError};
use dittoq_core::sync;
use dittoq_core::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::error::{SendError, SendTimeoutError, TrySendError};
use super::executor::{block_on_poll, block_on_poll_until, yield_now};
use super::reading::{Observer, Source};
use super::send_buffer::SendBuffer;
use super::sending::SendWaiter;
use super::shared::Shared;
use super::timeout::{deadline_after, poll_with_timeout};
use super::wait_queue::{Demand, Waiter};
use super::yielding::YieldPolicy;
use crate::audit::Auditor;

/// The sending end of a [channel](super::channel). Clone it for more senders.
///
/// The channel closes when its last sender is dropped. A send that fails returns its task in the
/// error.
pub struct Sender<T> {
    primary: sync::Arc<Array<T>>,
    pub(super) shared: Arc<Shared<T>>,
    pub(super) policy: YieldPolicy,
    pub(super) buffer: SendBuffer<T>,
}

impl<T> Sender<T> {
    /// Creates a sender that the caller has already added to the count in `shared`.
    pub(super) fn new(shared: Arc<Shared<T>>) -> Self {
        Self {
            primary: shared.subqueues.primary_array.clone(),
            shared,
            policy: YieldPolicy::default(),
            buffer: SendBuffer::default(),
        }
    }

    /// Tries the fast path, which puts into the primary array if that is known to have room.
    #[inline(always)]
    pub(super) fn send_fast_path(&self, task: &mut Option<T>) -> Result<(), TryPutError> {
        if self.primary.try_put(task)?.has(Flags::WAKE) {
            self.shared.notify(1);
        }
        Ok(())
    }

    /// Sends a task, waiting for room if there is none. Senders that wait are served oldest first.
    ///
    /// # Errors
    /// Fails if the channel is closed. A send that returns `Ok` is delivered, even if it raced with
    /// [`close`](Self::close).
    ///
    /// # Cancelling
    /// A dropped call has sent nothing, and drops its task. To keep the task, wait with
    /// [`reserve`](Self::reserve) instead.
    #[inline]
    pub fn send(&self, task: T) -> impl Future<Output = Result<(), SendError<T>>> + Unpin {
        SendFuture::new(self, Some(task))
    }

    /// Sends a task if there is room now.
    ///
    /// # Errors
    /// Fails if the channel is full or closed.
    ///
    /// ```
    /// use dittoq::TrySendError;
    ///
    /// let (tx, _rx) = dittoq::channel("narrow").capacity(1).build::<u8>()?;
    /// assert_eq!(tx.try_send(1), Ok(()));
    /// assert_eq!(tx.try_send(2), Err(TrySendError::Full(2)));
    /// # Ok::<(), dittoq::BuildError>(())
    /// ```
    #[inline]
    pub fn try_send(&self, task: T) -> Result<(), TrySendError<T>> {
        let mut task = Some(task);
        match self.send_fast_path(&mut task) {
            Ok(()) => return Ok(()),
            Err(TryPutError::Contended) => self.primary.tail().measure_contention().back_off(),
            Err(TryPutError::NeedsSlowPath) => {}
        }
        match (self.shared.try_send(&mut task), task) {
            (Err(TrySendError::Full(())), Some(task)) => Err(TrySendError::Full(task)),
            (_, Some(task)) => Err(TrySendError::Closed(task)),
            (_, None) => Ok(()),
        }
    }

    /// Like [`send`](Self::send), but waits for at most `limit`.
    ///
    /// # Errors
    /// Fails if the channel has no room in time, or is closed.
    ///
    /// # Panics
    /// Panics if it has to wait inside a tokio runtime that was built without timers.
    ///
    /// # Cancelling
    /// A dropped call has sent nothing, and drops its task, as with `send`.
    pub async fn send_timeout(&self, task: T, limit: Duration) -> Result<(), SendTimeoutError<T>> {
        let mut future = SendFuture::new(self, Some(task));
        poll_fn(|cx| self.policy.poll_budget(cx)).await;
        let sent = poll_with_timeout(limit, |cx| future.poll_without_budget(cx.waker())).await;
        future.finish_timed(sent)
    }

    /// Like [`send`](Self::send), but blocks this thread. Do not call it on an executor's thread.
    ///
    /// # Errors
    /// Fails if the channel is closed.
    ///
    /// ```
    /// let (tx, mut rx) = dittoq::channel("threads").capacity(1).build::<u32>()?;
    /// std::thread::spawn(move || (1..=3).try_for_each(|task| tx.send_blocking(task)));
    /// assert_eq!(std::iter::from_fn(|| rx.recv_blocking()).sum::<u32>(), 6);
    /// # Ok::<(), dittoq::BuildError>(())
    /// ```
    #[inline]
    pub fn send_blocking(&self, task: T) -> Result<(), SendError<T>> {
        self.policy.count(1);
        let mut task = Some(task);
        let Err(mut failure) = self.send_fast_path(&mut task) else {
            return Ok(());
        };
        let mut future = SendFuture::new(self, task);
        block_on_poll(|waker| {
            future.poll_slow_path(waker, replace(&mut failure, TryPutError::NeedsSlowPath))
        })
    }

    /// An alias of [`send_blocking`](Self::send_blocking), under the name that tokio uses.
    ///
    /// # Errors
    /// Fails if the channel is closed.
    #[inline]
    pub fn blocking_send(&self, task: T) -> Result<(), SendError<T>> {
        self.send_blocking(task)
    }

    /// Like [`send_blocking`](Self::send_blocking), but waits for at most `limit`.
    ///
    /// # Errors
    /// Fails if the channel has no room in time, or is closed.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let (tx, _rx) = dittoq::bounded(1);
    /// let send = |task| tx.send_blocking_timeout(task, Duration::from_millis(1));
    /// assert_eq!(send(1), Ok(()));
    /// assert_eq!(send(2), Err(dittoq::SendTimeoutError::Timeout(2)));
    /// ```
    pub fn send_blocking_timeout(
        &self,
        task: T,
        limit: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        self.send_blocking_deadline(task, deadline_after(limit))
    }

    /// Like [`send_blocking`](Self::send_blocking), but waits until `deadline` at the latest. If
    /// the channel has room, the task is sent even if the deadline has passed.
    ///
    /// # Errors
    /// Fails if the channel has no room in time, or is closed.
    pub fn send_blocking_deadline(
        &self,
        task: T,
        deadline: Instant,
    ) -> Result<(), SendTimeoutError<T>> {
        self.policy.count(1);
        let mut future = SendFuture::new(self, Some(task));
        let sent = block_on_poll_until(Some(deadline), |waker| future.poll_without_budget(waker));
        future.finish_timed(sent)
    }

    /// Waits until the channel is closed, or has lost its last receiver.
    ///
    /// # Cancelling
    /// Dropping the call has no effect on the channel.
    pub async fn closed(&self) {
        struct CloseWaiter<'a, T>(&'a Shared<T>, Waiter);

        impl<T> Drop for CloseWaiter<'_, T> {
            fn drop(&mut self) {
                let unused = self.0.lock().close_waiters.leave(&mut self.1);
                drop(unused);
            }
        }

        let mut waiting = CloseWaiter(&self.shared, Waiter::default());
        poll_fn(|cx| {
            ready!(self.policy.poll_budget(cx));
            let _old_waker;
            let mut state = self.shared.lock();
            _old_waker = state.close_waiters.leave(&mut waiting.1);
            if state.closed {
                return Poll::Ready(());
            }
            state
                .close_waiters
                .join(&mut waiting.1, cx.waker(), Demand::up_to(0));
            Poll::Pending
        })
        .await;
    }

    /// Calls `observe` to create the channel's observer, unless it has one. The channel tells the
    /// observer when it is dropped.
    pub(crate) fn observe(&self, observe: impl FnOnce(Weak<dyn Source>) -> Box<dyn Observer>)
    where
        T: Send + 'static,
    {
        let source = Arc::downgrade(&self.shared);
        self.shared.observer.get_or_init(|| observe(source));
    }

    pub(crate) fn auditor(&self) -> Option<&Arc<Auditor>> {
        self.shared.audit.auditor()
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.shared.senders.fetch_add(1, Relaxed);
        Self::new(Arc::clone(&self.shared))
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        if self.shared.senders.fetch_sub(1, AcqRel) == 1 {
            self.shared.close();
        }
    }
}

/// The future of one send.
struct SendFuture<'a, T> {
    sender: &'a Sender<T>,
    /// This is declared before the task so that it is dropped first. The waiter has then left the
    /// wait queue if the task's `Drop` uses the channel.
    waiting: SendWaiter<'a, T>,
    task: Option<T>,
}

impl<T> Unpin for SendFuture<'_, T> {}

impl<'a, T> SendFuture<'a, T> {
    #[inline]
    fn new(sender: &'a Sender<T>, task: Option<T>) -> Self {
        Self {
            sender,
            waiting: SendWaiter::new(&sender.shared),
            task,
        }
    }

    #[inline]
    fn take_task(&mut self) -> T {
        self.task
            .take()
            .expect("a send is not polled deadline_after it ends")
    }

    /// Returns the result of a send with a time limit. `sent` is `None` if the time ran out.
    fn finish_timed(
        &mut self,
        sent: Option<Result<(), SendError<T>>>,
    ) -> Result<(), SendTimeoutError<T>> {
        let Some(sent) = sent else {
            // The last poll may have yielded without trying to send, so try once more.
            return self
                .sender
                .try_send(self.take_task())
                .map_err(|error| match error {
                    TrySendError::Full(task) => SendTimeoutError::Timeout(task),
                    TrySendError::Closed(task) => SendTimeoutError::Closed(task),
                });
        };
        sent.map_err(|SendError(task)| SendTimeoutError::Closed(task))
    }

    /// Polls the send without consuming tokio's cooperative budget.
    #[inline]
    fn poll_without_budget(&mut self, waker: &Waker) -> Poll<Result<(), SendError<T>>> {
        let mut failure = TryPutError::NeedsSlowPath;
        if !self.waiting.waiter.has_slept() {
            match self.sender.send_fast_path(&mut self.task) {
                Ok(()) => return Poll::Ready(Ok(())),
                Err(why) => failure = why,
            }
        }
        self.poll_slow_path(waker, failure)
    }

    #[inline(never)]
    fn poll_slow_path(
        &mut self,
        waker: &Waker,
        failure: TryPutError,
    ) -> Poll<Result<(), SendError<T>>> {
        let Sender {
            primary, policy, ..
        } = self.sender;
        // While other senders fill the channel at full speed, this core is better spent on a
        // receiver.
        if failure == TryPutError::Contended && primary.tail().measure_contention().is_heavy() {
            yield_now(waker);
            return Poll::Pending;
        }
        let sent = self.waiting.poll_send_all(&mut self.task, waker, policy);
        sent.map(|_| self.task.take().map_or(Ok(()), |task| Err(SendError(task))))
    }
}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        ready!(self.sender.policy.poll_budget(cx));
        self.get_mut().poll_without_budget(cx.waker())
    }
}
