//! What a stage needs from its channel beyond the public calls.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll};

use super::Sender;
use super::waiting::step_aside;

/// How often a sender yields before it joins the queue of a full channel.
pub(crate) const LINGERING_ROUNDS: u32 = 4;

impl<T> Sender<T> {
    /// Whether a send would find room now. Unlike a permit it takes no lock and promises nothing,
    /// and it may say no to a channel that is being changed.
    #[inline]
    pub(crate) fn has_vacancy(&self) -> bool {
        self.shared.current_lane().has_room()
    }

    /// Lets others run for a few rounds while the channel is full. A sender that sleeps is woken for
    /// each free place, under the channel's lock, while one that lingers finds many at once.
    pub(crate) fn linger(&self) -> impl Future<Output = ()> {
        let mut rounds = 0..LINGERING_ROUNDS;
        poll_fn(move |cx| {
            if self.has_vacancy() || rounds.next().is_none() {
                return Poll::Ready(());
            }
            step_aside(cx.waker());
            Poll::Pending
        })
    }

    /// Yields to tokio as often as a send does.
    #[inline]
    pub(crate) fn pace(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| self.policy.poll(cx))
    }
}

/// One round of [lingering](Sender::linger), for a sender whose room is not the channel's.
pub(crate) fn linger_once() -> impl Future<Output = ()> {
    let mut has_lingered = false;
    poll_fn(move |cx| {
        if std::mem::replace(&mut has_lingered, true) {
            return Poll::Ready(());
        }
        step_aside(cx.waker());
        Poll::Pending
    })
}

/// Blocks this thread on a future that needs no runtime.
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    // A yield would park the thread, with nobody to wake it.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    super::waiting::block_on(|waker| future.as_mut().poll(&mut Context::from_waker(waker)))
}
