//! Finding a task in the right lane, and sleeping until there is one.

use std::task::{Poll, Waker};

use dittoq_core::array::{Flags, Patience};

use super::TryRecvError;
use super::audited;
use super::lane::{Basket, Miss, Takers};
use super::pace::{Next, Pace};
use super::shared::{Shared, Side};
use super::state::Signals;
use super::waiters::Waiter;
use super::waiting::yield_to_others;

/// Why a look at the whole channel found no task.
enum Nothing {
    /// It is closed and drained.
    Ever,
    /// It was empty, with these lanes in use and the gate at this position.
    Now(Signals, u64),
    /// It was empty, but another call is halfway: too early to sleep.
    Yet,
    /// The answer depends on a call that is halfway.
    Unknown,
}

impl<T: Clone + Send + Sync + 'static> Shared<T> {
    /// One take from the oldest lane.
    #[inline]
    fn look(&self, takers: &mut Takers<T>, basket: &mut Basket<'_, T>) -> Result<(), Nothing> {
        loop {
            let before = self.signals();
            let lane = self.lane(before.oldest());
            let outcome = audited::take(lane, takers, basket);
            let after = self.signals();
            let miss = match outcome {
                Ok(took) => {
                    let count = took.positions.end - took.positions.start;
                    if !took.duplicate && after.has(Signals::SENDERS_ASLEEP) {
                        self.wake(Side::Senders, count);
                    }
                    // We may have been woken for another task, which is still there.
                    if took.duplicate && self.lane(after.current()).gate().read().has(Flags::WAKE) {
                        self.wake(Side::Receivers, 1);
                    }
                    return Ok(());
                }
                Err(Miss::Busy) => return Err(Nothing::Unknown),
                Err(miss) => miss,
            };
            let finished = before.has(Signals::FINISHED);
            let draining = before.has(Signals::DRAINING);
            match miss {
                _ if !after.has_lanes_of(before) => {}
                Miss::Empty(_) if draining => self.lock().turn(),
                Miss::Empty(_) if finished => return Err(Nothing::Ever),
                Miss::Empty(position) => return Err(Nothing::Now(before, position)),
                _ if draining || finished => return Err(Nothing::Unknown),
                _ => return Err(Nothing::Yet),
            }
        }
    }

    /// Takes if that needs no waiting at all.
    #[inline(never)]
    pub(super) fn take_more(&self, takers: &mut Takers<T>, basket: &mut Basket<'_, T>) -> bool {
        self.look(takers, basket).is_ok()
    }

    /// Takes if there is a task. It waits only for calls that are halfway.
    #[inline(never)]
    pub(super) fn take_now(
        &self,
        takers: &mut Takers<T>,
        basket: &mut Basket<'_, T>,
    ) -> Result<(), TryRecvError> {
        let mut patience = Patience::default();
        loop {
            match self.look(takers, basket) {
                Ok(()) => return Ok(()),
                Err(Nothing::Unknown) => patience.wait(),
                Err(Nothing::Ever) => return Err(TryRecvError::Disconnected),
                Err(Nothing::Now(..) | Nothing::Yet) => return Err(TryRecvError::Empty),
            }
        }
    }

    /// Takes, or sleeps. The basket stays empty if the channel is closed and drained.
    ///
    /// `weight` is how many tasks the caller will take once woken: zero if it may have stopped
    /// listening without saying so.
    #[inline(never)]
    pub(super) fn poll_take(
        &self,
        takers: &mut Takers<T>,
        basket: &mut Basket<'_, T>,
        waiter: &mut Waiter,
        waker: &Waker,
        weight: usize,
        pace: &Pace,
    ) -> Poll<()> {
        if waiter.is_in_line() {
            let unused = self.lock().receivers.leave(waiter);
            drop(unused);
        } else if self.signals().has(Signals::RECEIVER_STARVING) && self.gives_way(waiter) {
            return yield_to_others(waker);
        }
        let mut patience = Patience::default();
        loop {
            let outcome = self.look(takers, basket);
            if !matches!(outcome, Ok(()) | Err(Nothing::Ever)) && !waiter.has_slept() {
                match self.linger(pace, waker) {
                    Next::Retry => continue,
                    Next::Yield => return Poll::Pending,
                    Next::Sleep => {}
                }
            }
            match outcome {
                Ok(()) => break,
                Err(Nothing::Ever) => {
                    takers.rest();
                    break;
                }
                Err(Nothing::Now(signals, position)) => {
                    if self.sleep(waiter, waker, weight, signals, position) {
                        takers.rest();
                        pace.rest();
                        return Poll::Pending;
                    }
                }
                Err(Nothing::Yet | Nothing::Unknown) if patience.spin() => {}
                Err(Nothing::Yet | Nothing::Unknown) => return yield_to_others(waker),
            }
        }
        if std::mem::take(waiter).is_starving() {
            self.lock().courtesy = 0;
        }
        Poll::Ready(())
    }

    /// Whether this receiver lets a starving one go first. The count is bounded, because that one
    /// may never be polled.
    fn gives_way(&self, waiter: &Waiter) -> bool {
        let mut state = self.lock();
        let gives_way = state.courtesy > 0 && !waiter.is_starving();
        state.courtesy -= u8::from(gives_way);
        gives_way
    }

    /// Joins the line, unless the channel has changed since it was `seen` empty at `position`.
    fn sleep(
        &self,
        waiter: &mut Waiter,
        waker: &Waker,
        weight: usize,
        seen: Signals,
        position: u64,
    ) -> bool {
        let mut state = self.lock();
        if state.is_finished() || !state.signals().has_lanes_of(seen) {
            return false;
        }
        waiter.promote();
        state.receivers.join(waiter, waker, weight);
        state.publish();
        if state.lane().gate().read().position() != position {
            let unused = state.receivers.leave(waiter);
            drop(state);
            drop(unused);
            return false;
        }
        // Senders asleep beside room: one that was woken may never be polled again.
        let stalled = !state.senders.is_empty() && state.places(false) > 0;
        drop(state);
        self.wake(Side::Senders, stalled.into());
        true
    }
}

impl<T> Shared<T> {
    /// Ends the wait of a receive that is dropped, and passes on its wake-up.
    #[cold]
    pub(super) fn cancel_recv(&self, waiter: &mut Waiter) {
        let unused = self.lock().receivers.leave(waiter);
        let weight = std::mem::take(waiter).weight();
        if unused.is_none() {
            self.wake(Side::Receivers, weight);
        }
    }
}
