//! What a stage needs from its channel beyond the public calls.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, ready};

use super::error::SendError;
use super::executor::{block_on_poll, yield_now};
use super::receiver::Receiver;
use super::sender::Sender;

/// How often a sender yields before it joins the queue of a full channel.
pub(crate) const LINGERING_ROUNDS: u32 = 4;

impl<T> Sender<T> {
    /// Whether a send would find room now. Unlike a permit it takes no lock and promises nothing,
    /// and it may say no to a channel that is being changed.
    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        self.shared.current_subqueue().has_room()
    }

    /// Lets others run for a few rounds while the channel is full. A sender that sleeps is woken for
    /// each free place, under the channel's lock, while one that lingers finds many at once.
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

    /// Sends whatever the capacity.
    #[inline(always)]
    pub(crate) fn force_send(&self, task: T) -> Result<(), SendError<T>> {
        let mut task = Some(task);
        if self.send_fast_path(&mut task).is_ok() {
            return Ok(());
        }
        let sent = self.shared.try_send_locked(&mut task, |_| u64::MAX);
        sent.map_err(|_| SendError(task.expect("it was not sent")))
    }

    /// Yields to tokio as often as a send does.
    #[inline]
    pub(crate) fn consume_budget(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| self.policy.poll_budget(cx))
    }
}

impl<T> Receiver<T> {
    /// For a stage: takes a task that no other receiver can get, if that is quick.
    #[inline]
    pub(crate) fn try_recv_exclusive(&mut self, place: &mut Option<T>) -> bool {
        // The array shares only plain data. A second try is for a race that was lost.
        let took = std::mem::needs_drop::<T>()
            && (self.recv_fast_path(place) || self.recv_fast_path(place));
        self.policy.count(usize::from(took));
        took
    }

    /// For the reader of a pipeline's outputs: [`poll_recv`](Self::poll_recv), but it lets others
    /// run once before it sleeps. Otherwise every output would wake it.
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

/// One round of [lingering](Sender::linger), for a sender whose room is not the channel's.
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
    // A yield would park the thread, with nobody to wake it.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    block_on_poll(|waker| future.as_mut().poll(&mut Context::from_waker(waker)))
}
