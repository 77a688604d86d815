//! The calls that a pipeline needs from its channels, beyond the public ones.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, ready};

use super::error::SendError;
use super::executor::{block_on_poll, yield_now};
use super::receiver::Receiver;
use super::sender::Sender;

/// How many times a sender yields before it joins the wait queue of a full channel.
pub(crate) const LINGERING_ROUNDS: u32 = 4;

impl<T> Sender<T> {
    /// Returns whether a send would find room now. Unlike a permit, this takes no lock and reserves
    /// nothing. It may return false for a channel with room while that channel is being changed.
    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        self.shared.current_subqueue().has_room()
    }

    /// Yields a few times while the channel is full. That is cheaper than sleeping: a sleeping
    /// sender is woken under the channel's lock whenever one task leaves, while a sender that
    /// [lingers](super::yielding) finds room for many tasks at once.
    pub(crate) fn linger(&self) -> impl Future<Output = ()> {
        let mut rounds = 0..LINGERING_ROUNDS;
        poll_fn(move |cx| {
            if self.has_room() || rounds.next().is_none() {
                return Poll::Ready(());
            }
            yield_now(cx.waker());
            Poll::Pending
        })
    }

    /// Sends a task even if that exceeds the capacity.
    #[inline(always)]
    pub(crate) fn force_send(&self, task: T) -> Result<(), SendError<T>> {
        let mut task = Some(task);
        if self.send_fast_path(&mut task).is_ok() {
            return Ok(());
        }
        let sent = self.shared.try_send_locked(&mut task, |_| u64::MAX);
        sent.map_err(|_| SendError(task.expect("it was not sent")))
    }

    /// Consumes tokio's cooperative budget at the same rate as a send, and yields when it runs out.
    #[inline]
    pub(crate) fn consume_budget(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| self.policy.poll_budget(cx))
    }
}

impl<T> Receiver<T> {
    /// Receives a task that no other receiver can get, if the fast path has one. Returns whether it
    /// did.
    #[inline]
    pub(crate) fn try_recv_exclusive(&mut self, target: &mut Option<T>) -> bool {
        // Only plain data is ever duplicated by the array. The second attempt covers a lost race.
        let took = std::mem::needs_drop::<T>()
            && (self.recv_fast_path(target) || self.recv_fast_path(target));
        self.policy.count(usize::from(took));
        took
    }

    /// Like [`poll_recv`](Self::poll_recv), but yields once before it sleeps. The reader of a
    /// pipeline's outputs uses this, because it would otherwise be woken for every output.
    #[inline]
    pub(crate) fn poll_lingering(
        &mut self,
        cx: &mut Context<'_>,
        has_lingered: &mut bool,
    ) -> Poll<Option<T>> {
        ready!(self.policy.poll_budget(cx));
        let mut task = None;
        if !self.recv_fast_path(&mut task) {
            if self.is_empty() && !self.is_closed() && !std::mem::replace(has_lingered, true) {
                yield_now(cx.waker());
                return Poll::Pending;
            }
            task = ready!(self.poll_slow_path(cx.waker(), 0));
        }
        *has_lingered = false;
        Poll::Ready(task)
    }
}

/// Yields once, as one round of [`Sender::linger`] does. It is for a sender that waits for
/// something other than the channel's own capacity.
pub(crate) fn linger_once() -> impl Future<Output = ()> {
    let mut has_lingered = false;
    poll_fn(move |cx| {
        if std::mem::replace(&mut has_lingered, true) {
            return Poll::Ready(());
        }
        yield_now(cx.waker());
        Poll::Pending
    })
}

/// Blocks this thread on a future that needs no runtime.
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    // If tokio's budget ran out, its yield would park the thread with nobody to wake it.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    block_on_poll(|waker| future.as_mut().poll(&mut Context::from_waker(waker)))
}
