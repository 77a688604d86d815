//! Finding a task in the right lane, and sleeping until there is one.

use std::task::{Poll, Waker};

use dittoq_core::array::{Flags, Patience, Rivals};

use super::TryRecvError;
use super::audited::{self, Takers};
use super::lane::{Miss, RecvTarget};
use super::shared::Shared;
use super::state::Signals;
use super::wait_queue::{Demand, Waiter};
use super::waiting::{step_aside, yield_to_others};
use super::yielding::{Next, YieldPolicy};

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

impl<T> Shared<T> {
    /// One take from the oldest lane.
    #[inline]
    fn look(&self, takers: &mut Takers<T>, target: &mut RecvTarget<'_, T>) -> Result<(), Nothing> {
        loop {
            let before = self.signals();
            let lane = self.lanes.get(before.oldest());
            let outcome = audited::take(lane, takers, target);
            let after = self.signals();
            let miss = match outcome {
                Ok(took) => {
                    // We may have been woken for another task, which is still there.
                    if took.duplicate && self.current_lane().gate().read().has(Flags::WAKE) {
                        self.notify(1);
                    } else if !took.duplicate && after.has(Signals::SENDERS_ASLEEP) {
                        self.notify(0);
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
    pub(super) fn take_more(&self, takers: &mut Takers<T>, target: &mut RecvTarget<'_, T>) -> bool {
        self.look(takers, target).is_ok()
    }

    /// Takes if there is a task. It waits only for calls that are halfway.
    #[inline(never)]
    pub(super) fn take_now(
        &self,
        takers: &mut Takers<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> Result<(), TryRecvError> {
        let mut patience = Patience::default();
        loop {
            match self.look(takers, target) {
                Ok(()) => return Ok(()),
                Err(Nothing::Unknown) => patience.wait(),
                Err(Nothing::Ever) => return Err(TryRecvError::Disconnected),
                Err(Nothing::Now(..) | Nothing::Yet) => {
                    self.expire_grants();
                    return Err(TryRecvError::Empty);
                }
            }
        }
    }

    /// Takes, or sleeps. The target stays empty if the channel is closed and drained.
    ///
    /// `weight` is how many tasks the caller will take once woken: zero if it may have stopped
    /// listening without saying so.
    #[inline(never)]
    pub(super) fn poll_take(
        &self,
        takers: &mut Takers<T>,
        target: &mut RecvTarget<'_, T>,
        waiter: &mut Waiter,
        waker: &Waker,
        weight: usize,
        policy: &YieldPolicy,
    ) -> Poll<()> {
        if waiter.is_in_queue() {
            self.leave_receivers(waiter);
        } else if self.signals().has(Signals::RECEIVER_STARVING) && self.gives_way(waiter) {
            return yield_to_others(waker);
        }
        // While other receivers drain the channel flat out, this core can serve a sender.
        if takers
            .places
            .home
            .rivals()
            .is_some_and(Rivals::are_flat_out)
        {
            step_aside(waker);
            return Poll::Pending;
        }
        let mut lingers = waiter.may_linger();
        let mut patience = Patience::default();
        loop {
            let outcome = match lingers && self.has_caught_up(takers) {
                true => Err(Nothing::Yet),
                false => self.look(takers, target),
            };
            match outcome {
                Ok(()) => break,
                Err(Nothing::Ever) => {
                    takers.places.rest();
                    break;
                }
                Err(_) if lingers => {
                    match self.linger(policy, waker, || self.may_have_task(takers)) {
                        Next::Retry => {}
                        Next::Yield => return Poll::Pending,
                        Next::Sleep => lingers = false,
                    }
                }
                Err(Nothing::Now(signals, position)) => {
                    if self.sleep(waiter, waker, weight, signals, position) {
                        takers.places.rest();
                        policy.rest();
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

    /// Whether the home array is in use and its next slot is unwritten. Unlike a look, this leaves
    /// the gate's cache line with the senders.
    #[inline]
    fn has_caught_up(&self, takers: &Takers<T>) -> bool {
        !(self.signals()).has(Signals::AWAY | Signals::DRAINING | Signals::FINISHED)
            && takers.places.home.has_caught_up()
    }

    /// Whether a look is worth its cost.
    #[inline]
    fn may_have_task(&self, takers: &Takers<T>) -> bool {
        match self.signals().has(Signals::AWAY) {
            true => self.current_lane().settled_len() > 0,
            false => !takers.places.home.has_caught_up(),
        }
    }

    /// Leaves the queue of receivers, unless a wake-up has taken `waiter` out already.
    #[inline]
    fn leave_receivers(&self, waiter: &mut Waiter) {
        // Joining raised the signal, so if it is down, the queue has been empty since.
        if !self.signals().has(Signals::RECEIVERS_ASLEEP) {
            return waiter.note_wakeup();
        }
        let unused = self.lock().receivers.leave(waiter);
        drop(unused);
    }

    /// Whether this receiver lets a starving one go first. The count is bounded, because that one
    /// may never be polled.
    fn gives_way(&self, waiter: &Waiter) -> bool {
        let mut state = self.lock();
        let gives_way = state.courtesy > 0 && !waiter.is_starving();
        state.courtesy -= u8::from(gives_way);
        gives_way
    }

    /// Joins the queue, unless the channel has changed since it was `seen` empty at `position`.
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
        state.receivers.join(waiter, waker, Demand::up_to(weight));
        state.turnover.note_receiver_sleep();
        state.publish();
        if state.lane().gate().read().position() != position {
            let unused = state.receivers.leave(waiter);
            drop(state);
            drop(unused);
            return false;
        }
        state.sleep(|state| &mut state.receivers, waiter, waker);
        true
    }

    /// Ends the wait of a receive that is dropped, and passes on its wake-up or its watch.
    #[cold]
    pub(super) fn cancel_recv(&self, waiter: &mut Waiter) {
        let mut state = self.lock();
        let unused = state.receivers.leave(waiter);
        let weight = std::mem::take(waiter).weight();
        state.notify(if unused.is_none() { weight } else { 0 });
    }
}
