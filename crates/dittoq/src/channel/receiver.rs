//! The receiving end of a channel.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use dittoq_core::array::{Sharing, Taker};
use dittoq_core::sync::atomic::Ordering::{AcqRel, Relaxed};
use futures_core::Stream;

use super::delivery::Delivery;
use super::error::{RecvTimeoutError, TryRecvError};
use super::executor::{block_on_poll, block_on_poll_until};
use super::shared::Shared;
use super::signals::Signals;
use super::subqueue::RecvTarget;
use super::takers::Takers;
use super::timeout::{deadline_after, poll_with_timeout};
use super::wait_queue::Waiter;
use super::yielding::YieldPolicy;

/// The receiving end of a [channel](super::channel). Clone it for more receivers. Each task goes to
/// one of them. Unless the channel is exact, a task may also go to several whose receives overlap
/// in time.
///
/// When the last receiver is dropped, the channel closes and drops the tasks that it holds.
///
/// A receiver is also a [`Stream`] of the tasks.
pub struct Receiver<T> {
    pub(super) takers: Takers<T>,
    waiter: Waiter,
    pub(super) policy: YieldPolicy,
    /// Whether this is in the channel's count of receivers. It is false for one that a
    /// `SharedReceiver` uses internally.
    is_counted: bool,
    pub(super) shared: Arc<Shared<T>>,
}

// Tasks are stored on the heap, and are never pinned.
impl<T> Unpin for Receiver<T> {}

impl<T> Receiver<T> {
    /// Creates another receiver of the same channel, without changing the count of receivers.
    pub(super) fn new_handle(&self, is_counted: bool) -> Self {
        let primary = self.takers.arrays.primary.clone();
        Self::new(Arc::clone(&self.shared), primary, is_counted)
    }

    /// Creates a receiver. If `is_counted` is true, the caller has already added it to the count in
    /// `shared`.
    pub(super) fn new(shared: Arc<Shared<T>>, primary: Taker<T>, is_counted: bool) -> Self {
        Self {
            takers: Takers::new(primary, &shared.audit),
            waiter: Waiter::default(),
            policy: YieldPolicy::default(),
            is_counted,
            shared,
        }
    }

    #[inline]
    pub(super) fn stop_waiting(&mut self) {
        if self.waiter.has_slept() {
            self.shared.cancel_recv(&mut self.waiter);
        }
    }

    /// Tries the fast path, which takes from the primary array unless the receiver has slept or a
    /// signal forbids it. Returns whether it stored a task in `target`.
    #[inline(always)]
    pub(super) fn recv_fast_path(&mut self, target: &mut Option<T>) -> bool {
        const SLOW_PATH: u64 = Signals::SECONDARY_IN_USE
            | Signals::DRAINING
            | Signals::AUDITED
            | Signals::RECEIVER_STARVING;
        if self.waiter.has_slept() || self.shared.signals().has(SLOW_PATH) {
            return false;
        }
        let taker = &mut self.takers.arrays.primary;
        let took = taker.try_take(target, Sharing::Allowed).is_some();
        if took && self.shared.signals().has(Signals::SENDERS_ASLEEP) {
            self.wake_a_sender();
        }
        took
    }

    #[cold]
    fn wake_a_sender(&self) {
        self.shared.notify(0);
    }

    fn poll_into(
        &mut self,
        mut target: RecvTarget<'_, T>,
        waker: &Waker,
        max_tasks: usize,
    ) -> Poll<()> {
        (self.shared).poll_take(
            &mut self.takers,
            &mut target,
            &mut self.waiter,
            waker,
            max_tasks,
            &self.policy,
        )
    }

    #[inline]
    fn poll_task(&mut self, waker: &Waker, max_tasks: usize) -> Poll<Option<T>> {
        let mut task = None;
        if self.recv_fast_path(&mut task) {
            return Poll::Ready(task);
        }
        self.poll_slow_path(waker, max_tasks)
    }

    #[inline(never)]
    pub(super) fn poll_slow_path(&mut self, waker: &Waker, max_tasks: usize) -> Poll<Option<T>> {
        let mut task = None;
        ready!(self.poll_into(RecvTarget::Task(&mut task), waker, max_tasks));
        Poll::Ready(task)
    }

    /// Receives a task, and waits for one if there is none. Returns `None` once the channel is
    /// closed and drained.
    ///
    /// # Cancelling
    /// A dropped call has taken nothing, and passes on any wake-up that it was given.
    #[inline]
    pub fn recv(&mut self) -> impl Future<Output = Option<T>> + Unpin {
        RecvFuture(self)
    }

    /// Receives a task if there is one now.
    ///
    /// If another thread is in the middle of sending the next task, this waits for those few
    /// instructions. Reporting an empty channel would be wrong if a later send had already
    /// returned.
    ///
    /// # Errors
    /// Fails if the channel is empty, or closed and drained.
    ///
    /// ```
    /// use dittoq::TryRecvError;
    ///
    /// let (tx, mut rx) = dittoq::channel("polled").build::<u8>()?;
    /// assert_eq!(rx.try_recv(), Err(TryRecvError::Empty));
    /// drop(tx);
    /// assert_eq!(rx.try_recv(), Err(TryRecvError::Disconnected));
    /// # Ok::<(), dittoq::BuildError>(())
    /// ```
    #[inline]
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        let mut task = None;
        if !self.recv_fast_path(&mut task) {
            let took = (self.shared).try_take(&mut self.takers, &mut RecvTarget::Task(&mut task));
            took.inspect_err(|_| self.takers.arrays.unpin())?;
        }
        Ok(task.expect("it took one"))
    }

    /// Like [`recv`](Self::recv), but waits for at most `limit`.
    ///
    /// # Errors
    /// Fails if no task arrives in time, or the channel is closed and drained.
    ///
    /// # Panics
    /// Panics if it has to wait inside a tokio runtime that was built without timers.
    ///
    /// # Cancelling
    /// A dropped call has taken nothing, as with `recv`.
    pub async fn recv_timeout(&mut self, limit: Duration) -> Result<T, RecvTimeoutError> {
        let call = RecvFuture(self);
        poll_fn(|cx| call.0.policy.poll_budget(cx)).await;
        match poll_with_timeout(limit, |cx| call.0.poll_task(cx.waker(), 1)).await {
            Some(task) => task.ok_or(RecvTimeoutError::Disconnected),
            None => call.0.try_recv_after_timeout(),
        }
    }

    /// Makes a last attempt after a timeout, because the last poll may have yielded to another call
    /// without trying to take.
    fn try_recv_after_timeout(&mut self) -> Result<T, RecvTimeoutError> {
        self.try_recv().map_err(|error| match error {
            TryRecvError::Empty => RecvTimeoutError::Timeout,
            TryRecvError::Disconnected => RecvTimeoutError::Disconnected,
        })
    }

    /// Like [`recv`](Self::recv), but blocks this thread. Do not call it on an executor's thread.
    #[inline]
    pub fn recv_blocking(&mut self) -> Option<T> {
        let mut task = None;
        self.policy.count(1);
        if self.recv_fast_path(&mut task) {
            return task;
        }
        let call = RecvFuture(self);
        block_on_poll(|waker| call.0.poll_slow_path(waker, 1))
    }

    /// An alias of [`recv_blocking`](Self::recv_blocking), under the name that tokio uses.
    #[inline]
    pub fn blocking_recv(&mut self) -> Option<T> {
        self.recv_blocking()
    }

    /// Like [`recv_blocking`](Self::recv_blocking), but waits for at most `limit`.
    ///
    /// # Errors
    /// Fails if no task arrives in time, or the channel is closed and drained.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let (_tx, mut rx) = dittoq::unbounded::<u8>();
    /// let outcome = rx.recv_blocking_timeout(Duration::from_millis(1));
    /// assert_eq!(outcome, Err(dittoq::RecvTimeoutError::Timeout));
    /// ```
    pub fn recv_blocking_timeout(&mut self, limit: Duration) -> Result<T, RecvTimeoutError> {
        self.recv_blocking_deadline(deadline_after(limit))
    }

    /// Like [`recv_blocking`](Self::recv_blocking), but waits until `deadline` at the latest. If a
    /// task is available, it is received even if the deadline has passed.
    ///
    /// # Errors
    /// Fails if no task arrives in time, or the channel is closed and drained.
    pub fn recv_blocking_deadline(&mut self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        self.policy.count(1);
        let call = RecvFuture(self);
        match block_on_poll_until(Some(deadline), |waker| call.0.poll_task(waker, 1)) {
            Some(task) => task.ok_or(RecvTimeoutError::Disconnected),
            None => call.0.try_recv_after_timeout(),
        }
    }

    /// Waits for a task, then appends up to `limit` available tasks to `tasks`, and returns how
    /// many it appended. Zero means that the channel is closed and drained, or that `limit` is
    /// zero.
    ///
    /// # Cancelling
    /// A dropped call has taken nothing, as with [`recv`](Self::recv).
    pub async fn recv_many(&mut self, tasks: &mut Vec<T>, limit: usize) -> usize {
        if limit == 0 {
            return 0;
        }
        let before = tasks.len();
        let call = RecvFuture(self);
        poll_fn(|cx| {
            ready!(call.0.policy.spend_budget_unit(cx));
            call.0
                .poll_into(RecvTarget::Batch(tasks, limit), cx.waker(), limit)
        })
        .await;
        let Self { shared, takers, .. } = &mut *call.0;
        while let count @ 1.. = tasks.len() - before
            && count < limit
            && shared.take_if_ready(takers, &mut RecvTarget::Batch(tasks, limit - count))
        {}
        let count = tasks.len() - before;
        call.0.policy.count(count);
        count
    }

    /// Like [`recv`](Self::recv), but returns a [`Delivery`], which has the task's id and can
    /// [claim](Delivery::claim) the task.
    ///
    /// # Cancelling
    /// A dropped call has taken nothing, as with `recv`.
    pub async fn recv_delivery(&mut self) -> Option<Delivery<T>> {
        let call = RecvFuture(self);
        poll_fn(|cx| {
            ready!(call.0.policy.poll_budget(cx));
            let (mut task, mut id_and_holder) = (None, None);
            ready!(call.0.poll_into(
                RecvTarget::Delivery(&mut task, &mut id_and_holder),
                cx.waker(),
                1
            ));
            Poll::Ready(Delivery::from_parts(&mut task, id_and_holder))
        })
        .await
    }

    /// Polls for a task, as [`Stream`] does.
    ///
    /// The channel cannot tell when such a caller stops listening, so a task wakes every receiver
    /// that waits in this way. With many receivers, [`recv`](Self::recv) is cheaper.
    #[inline]
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
        ready!(self.policy.poll_budget(cx));
        self.poll_task(cx.waker(), 0)
    }
}

impl<T> Stream for Receiver<T> {
    type Item = T;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.get_mut().poll_recv(cx)
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        self.shared.receivers.fetch_add(1, Relaxed);
        self.new_handle(true)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.stop_waiting();
        if self.is_counted && self.shared.receivers.fetch_sub(1, AcqRel) == 1 {
            self.shared.close();
            self.shared.drop_tasks(&mut self.takers);
        }
    }
}

/// The future of one receive. Dropping it takes the receiver out of the wait queue.
struct RecvFuture<'a, T>(&'a mut Receiver<T>);

impl<T> Future for RecvFuture<'_, T> {
    type Output = Option<T>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        ready!(self.0.policy.poll_budget(cx));
        self.get_mut().0.poll_task(cx.waker(), 1)
    }
}

impl<T> Drop for RecvFuture<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.stop_waiting();
    }
}
