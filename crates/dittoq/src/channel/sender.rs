//! The sending end.

use std::fmt;
use std::future::poll_fn;
use std::mem::replace;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use dittoq_core::array::{Array, Declined, Flags};
use dittoq_core::sync;
use dittoq_core::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::batch::Tray;
use super::pace::Pace;
use super::sending::SendWaiter;
use super::shared::{Shared, Side};
use super::waiters::Waiter;
use super::waiting::{block_on, step_aside, within};
use super::{Permit, SendError, SendSink, SendTimeoutError, TrySendError};

/// The sending end of a [channel](super::channel). Clone it for more senders.
///
/// The channel closes when the last one is dropped. A send that fails hands its task back.
pub struct Sender<T> {
    home: sync::Arc<Array<T>>,
    pub(super) shared: Arc<Shared<T>>,
    pub(super) pace: Pace,
    pub(super) tray: Tray<T>,
}

impl<T> Sender<T> {
    /// A handle that `shared` has counted already.
    pub(super) fn new(shared: Arc<Shared<T>>) -> Self {
        Self {
            home: shared.home.clone(),
            shared,
            pace: Pace::default(),
            tray: Tray::default(),
        }
    }

    /// The common send: to the home array, with room that is known of.
    #[inline]
    fn send_quickly(&self, task: &mut Option<T>) -> Result<(), Declined> {
        if self.home.try_put(task)?.has(Flags::WAKE) {
            self.shared.wake(Side::Receivers, 1);
        }
        Ok(())
    }

    /// Sends a task, waiting for room if there is none.
    ///
    /// # Errors
    /// If the channel is closed. A send that returns `Ok` is delivered, even if it raced with
    /// [`close`](Self::close).
    ///
    /// # Cancelling
    /// A dropped call has sent nothing, and drops its task. [`reserve`](Self::reserve) keeps it.
    #[inline]
    pub fn send(&self, task: T) -> impl Future<Output = Result<(), SendError<T>>> + Unpin {
        Sending::new(self, Some(task))
    }

    /// Sends a task if there is room now.
    ///
    /// # Errors
    /// If the channel is full or closed.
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
        match self.send_quickly(&mut task) {
            Ok(()) => return Ok(()),
            Err(Declined::Lost) => self.home.gate().rivals().back_off(),
            Err(Declined::Uncommon) => {}
        }
        match (self.shared.offer(&mut task), task) {
            (Err(TrySendError::Full(())), Some(task)) => Err(TrySendError::Full(task)),
            (_, Some(task)) => Err(TrySendError::Closed(task)),
            (_, None) => Ok(()),
        }
    }

    /// Like [`send`](Self::send), but waits for at most `limit`.
    ///
    /// # Errors
    /// If no room came in time, or the channel is closed.
    ///
    /// # Panics
    /// If it has to wait inside a tokio runtime that was built without timers.
    ///
    /// # Cancelling
    /// As for `send`.
    pub async fn send_timeout(&self, task: T, limit: Duration) -> Result<(), SendTimeoutError<T>> {
        let mut sending = Sending::new(self, Some(task));
        poll_fn(|cx| self.pace.poll(cx)).await;
        match within(limit, |cx| sending.poll_unpaced(cx.waker())).await {
            Some(sent) => sent.map_err(|SendError(task)| SendTimeoutError::Closed(task)),
            // The last poll may only have stepped aside.
            None => self.try_send(sending.task()).map_err(|error| match error {
                TrySendError::Full(task) => SendTimeoutError::Timeout(task),
                TrySendError::Closed(task) => SendTimeoutError::Closed(task),
            }),
        }
    }

    /// Like [`send`](Self::send), but blocks this thread. Not for an executor's threads.
    ///
    /// # Errors
    /// If the channel is closed.
    ///
    /// ```
    /// let (tx, mut rx) = dittoq::channel("threads").capacity(1).build::<u32>()?;
    /// std::thread::spawn(move || (1..=3).try_for_each(|task| tx.send_blocking(task)));
    /// assert_eq!(std::iter::from_fn(|| rx.recv_blocking()).sum::<u32>(), 6);
    /// # Ok::<(), dittoq::BuildError>(())
    /// ```
    #[inline]
    pub fn send_blocking(&self, task: T) -> Result<(), SendError<T>> {
        self.pace.count(1);
        let mut task = Some(task);
        let Err(mut declined) = self.send_quickly(&mut task) else {
            return Ok(());
        };
        let mut sending = Sending::new(self, task);
        block_on(|waker| sending.poll_slowly(waker, replace(&mut declined, Declined::Uncommon)))
    }

    /// Waits for room, and keeps it for a task that is given later. While a permit is out, sends
    /// on the channel take a lock.
    ///
    /// # Errors
    /// If the channel is closed.
    ///
    /// # Cancelling
    /// A dropped call has reserved nothing, so in a `select!` no task is dropped unsent.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let (tx, mut rx) = dittoq::channel("permits").capacity(1).build::<u8>()?;
    /// let permit = tx.reserve().await?;
    /// assert!(tx.try_send(1).is_err());
    /// permit.send(2);
    /// assert_eq!(rx.recv().await, Some(2));
    /// # Ok(())
    /// # }
    /// ```
    pub async fn reserve(&self) -> Result<Permit<'_, T>, SendError<()>> {
        let mut waiting = SendWaiter::new(&self.shared);
        let promise = poll_fn(|cx| {
            ready!(self.pace.poll(cx));
            self.shared.poll_promise(&mut waiting.waiter, cx.waker(), 1)
        });
        promise.await.ok_or(SendError(()))?;
        Ok(Permit::new(&self.shared))
    }

    /// Like [`reserve`](Self::reserve), if there is room now.
    ///
    /// # Errors
    /// If the channel is full or closed.
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        self.shared.promise_now()?;
        Ok(Permit::new(&self.shared))
    }

    /// Sends whatever the capacity.
    #[cfg(feature = "pipeline")]
    pub(crate) fn force_send(&self, task: T) -> Result<(), SendError<T>> {
        let mut task = Some(task);
        if self.send_quickly(&mut task).is_ok() {
            return Ok(());
        }
        let sent = self.shared.offer_locked(&mut task, |_| u64::MAX);
        sent.map_err(|_| SendError(task.expect("it was not sent")))
    }

    /// Waits until the channel is closed, or has lost its last receiver.
    ///
    /// # Cancelling
    /// Has no effect on the channel.
    pub async fn closed(&self) {
        struct Mourner<'a, T>(&'a Shared<T>, Waiter);

        impl<T> Drop for Mourner<'_, T> {
            fn drop(&mut self) {
                let unused = self.0.lock().mourners.leave(&mut self.1);
                drop(unused);
            }
        }

        let mut mourner = Mourner(&self.shared, Waiter::default());
        poll_fn(|cx| {
            ready!(self.pace.poll(cx));
            let _old_waker;
            let mut state = self.shared.lock();
            _old_waker = state.mourners.leave(&mut mourner.1);
            if state.closed {
                return Poll::Ready(());
            }
            state.mourners.join(&mut mourner.1, cx.waker(), 0);
            Poll::Pending
        })
        .await;
    }

    /// A handle that does not keep the channel open.
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender(Arc::downgrade(&self.shared))
    }

    /// This sender as a [`Sink`](futures_sink::Sink).
    pub fn into_sink(self) -> SendSink<T> {
        SendSink::new(self)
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

/// One call of `send`.
struct Sending<'a, T> {
    sender: &'a Sender<T>,
    /// Before the task, so that it has left the line if the task's `Drop` uses the channel.
    waiting: SendWaiter<'a, T>,
    task: Option<T>,
}

impl<T> Unpin for Sending<'_, T> {}

impl<'a, T> Sending<'a, T> {
    #[inline]
    fn new(sender: &'a Sender<T>, task: Option<T>) -> Self {
        Self {
            sender,
            waiting: SendWaiter::new(&sender.shared),
            task,
        }
    }

    #[inline]
    fn task(&mut self) -> T {
        self.task
            .take()
            .expect("a send is not polled after it ends")
    }

    #[inline]
    fn poll_unpaced(&mut self, waker: &Waker) -> Poll<Result<(), SendError<T>>> {
        let mut declined = Declined::Uncommon;
        if !self.waiting.waiter.has_slept() {
            match self.sender.send_quickly(&mut self.task) {
                Ok(()) => return Poll::Ready(Ok(())),
                Err(why) => declined = why,
            }
        }
        self.poll_slowly(waker, declined)
    }

    #[inline(never)]
    fn poll_slowly(&mut self, waker: &Waker, declined: Declined) -> Poll<Result<(), SendError<T>>> {
        let Sender { home, pace, .. } = self.sender;
        // While other senders fill the channel flat out, this core can serve a receiver.
        if declined == Declined::Lost && home.gate().rivals().are_flat_out() {
            step_aside(waker);
            return Poll::Pending;
        }
        let sent = self.waiting.poll_send(&mut self.task, waker, pace);
        sent.map(|_| self.task.take().map_or(Ok(()), |task| Err(SendError(task))))
    }
}

impl<T> Future for Sending<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        ready!(self.sender.pace.poll(cx));
        self.get_mut().poll_unpaced(cx.waker())
    }
}

/// A sender that does not keep its channel open, from [`downgrade`](Sender::downgrade).
///
/// ```
/// let (tx, _rx) = dittoq::channel("weak").build::<u8>()?;
/// let weak = tx.downgrade();
/// assert!(weak.upgrade().is_some());
/// drop(tx);
/// assert!(weak.upgrade().is_none());
/// # Ok::<(), dittoq::BuildError>(())
/// ```
pub struct WeakSender<T>(Weak<Shared<T>>);

impl<T> WeakSender<T> {
    /// A sender, unless the last one has been dropped.
    pub fn upgrade(&self) -> Option<Sender<T>> {
        let shared = self.0.upgrade()?;
        let join = |senders| (senders > 0).then_some(senders + 1);
        shared.senders.fetch_update(Relaxed, Relaxed, join).ok()?;
        Some(Sender::new(shared))
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for WeakSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakSender").finish_non_exhaustive()
    }
}
