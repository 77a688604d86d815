//! Finding a task in the right lane, and sleeping until there is one.

use std::task::{Poll, Waker};

use dittoq_core::array::{Contention, Flags, SpinWait};

use super::audited::Takers;
use super::error::TryRecvError;
use super::executor::{yield_now, yield_thread};
use super::shared::Shared;
use super::signals::Signals;
use super::subqueue::{RecvTarget, SubqueueTakeError};
use super::wait_queue::{Demand, Waiter};
use super::yielding::{LingerAction, YieldPolicy};

/// Why a look at the whole channel found no task.
enum NoTask {
    /// It is closed and drained.
    Finished,
    /// It was empty, with these lanes in use and the gate at this position.
    Empty(Signals, u64),
    /// It was empty, but another call is halfway: too early to sleep.
    Unsettled,
    /// The answer depends on a call that is halfway.
    Busy,
}

impl<T> Shared<T> {
    /// One take from the oldest lane.
    #[inline]
    fn take_once(
        &self,
        takers: &mut Takers<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> Result<(), NoTask> {
        loop {
            let before = self.signals();
            let subqueue = self.subqueues.get(before.oldest());
            let outcome = takers.take(subqueue, target);
            let after = self.signals();
            let miss = match outcome {
                Ok(took) => {
                    // We may have been woken for another task, which is still there.
                    if took.duplicate && self.current_subqueue().tail().load().has(Flags::WAKE) {
                        self.notify(1);
                    } else if !took.duplicate && after.has(Signals::SENDERS_ASLEEP) {
                        self.notify(0);
                    }
                    return Ok(());
                }
                Err(SubqueueTakeError::Busy) => return Err(NoTask::Busy),
                Err(miss) => miss,
            };
            let finished = before.has(Signals::FINISHED);
            let draining = before.has(Signals::DRAINING);
            match miss {
                _ if !after.has_same_subqueues(before) => {}
                SubqueueTakeError::Empty(_) if draining => self.lock().update_subqueues(),
                SubqueueTakeError::Empty(_) if finished => return Err(NoTask::Finished),
                SubqueueTakeError::Empty(position) => return Err(NoTask::Empty(before, position)),
                _ if draining || finished => return Err(NoTask::Busy),
                _ => return Err(NoTask::Unsettled),
            }
        }
    }

    /// Takes if that needs no waiting at all.
    #[inline(never)]
    pub(super) fn take_if_ready(
        &self,
        takers: &mut Takers<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> bool {
        self.take_once(takers, target).is_ok()
    }

    /// Takes if there is a task. It waits only for calls that are halfway.
    #[inline(never)]
    pub(super) fn try_take(
        &self,
        takers: &mut Takers<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> Result<(), TryRecvError> {
        let mut spin_wait = SpinWait::default();
        loop {
            match self.take_once(takers, target) {
                Ok(()) => return Ok(()),
                Err(NoTask::Busy) => spin_wait.wait(),
                Err(NoTask::Finished) => return Err(TryRecvError::Disconnected),
                Err(NoTask::Empty(..) | NoTask::Unsettled) => {
                    self.end_overdue_stall();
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
        max_tasks: usize,
        policy: &YieldPolicy,
    ) -> Poll<()> {
        if waiter.is_in_queue() {
            self.leave_receivers(waiter);
        } else if self.signals().has(Signals::RECEIVER_STARVING) && self.should_yield(waiter) {
            return yield_thread(waker);
        }
        // While other receivers drain the channel flat out, this core can serve a sender.
        if takers
            .arrays
            .primary
            .measure_contention()
            .is_some_and(Contention::is_heavy)
        {
            yield_now(waker);
            return Poll::Pending;
        }
        let mut lingers = waiter.may_linger();
        let mut spin_wait = SpinWait::default();
        loop {
            let outcome = match lingers && self.has_caught_up(takers) {
                true => Err(NoTask::Unsettled),
                false => self.take_once(takers, target),
            };
            match outcome {
                Ok(()) => break,
                Err(NoTask::Finished) => {
                    takers.arrays.unpin();
                    break;
                }
                Err(_) if lingers => {
                    match self.linger(policy, waker, || self.may_have_task(takers)) {
                        LingerAction::Retry => {}
                        LingerAction::Yield => return Poll::Pending,
                        LingerAction::Sleep => lingers = false,
                    }
                }
                Err(NoTask::Empty(signals, position)) => {
                    if self.try_sleep(waiter, waker, max_tasks, signals, position) {
                        takers.arrays.unpin();
                        policy.note_sleep();
                        return Poll::Pending;
                    }
                }
                Err(NoTask::Unsettled | NoTask::Busy) if spin_wait.spin() => {}
                Err(NoTask::Unsettled | NoTask::Busy) => return yield_thread(waker),
            }
        }
        if std::mem::take(waiter).is_starving() {
            self.lock().yields_to_starving = 0;
        }
        Poll::Ready(())
    }

    /// Whether the home array is in use and its next slot is unwritten. Unlike a look, this leaves
    /// the gate's cache line with the senders.
    #[inline]
    fn has_caught_up(&self, takers: &Takers<T>) -> bool {
        !(self.signals()).has(Signals::SECONDARY_IN_USE | Signals::DRAINING | Signals::FINISHED)
            && takers.arrays.primary.has_caught_up()
    }

    /// Whether a look is worth its cost.
    #[inline]
    fn may_have_task(&self, takers: &Takers<T>) -> bool {
        match self.signals().has(Signals::SECONDARY_IN_USE) {
            true => self.current_subqueue().len_at_least() > 0,
            false => !takers.arrays.primary.has_caught_up(),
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
    fn should_yield(&self, waiter: &Waiter) -> bool {
        let mut state = self.lock();
        let should_yield = state.yields_to_starving > 0 && !waiter.is_starving();
        state.yields_to_starving -= u8::from(should_yield);
        should_yield
    }

    /// Joins the queue, unless the channel has changed since it was `seen` empty at `position`.
    fn try_sleep(
        &self,
        waiter: &mut Waiter,
        waker: &Waker,
        max_tasks: usize,
        seen: Signals,
        position: u64,
    ) -> bool {
        let mut state = self.lock();
        if state.is_finished() || !state.signals().has_same_subqueues(seen) {
            return false;
        }
        state
            .receivers
            .join(waiter, waker, Demand::up_to(max_tasks));
        state.sleep_rate.note_receiver_sleep();
        state.publish();
        if state.subqueue().tail().load().position() != position {
            let unused = state.receivers.leave(waiter);
            drop(state);
            drop(unused);
            return false;
        }
        state.unlock_to_sleep(|state| &mut state.receivers, waiter, waker);
        true
    }

    /// Ends the wait of a receive that is dropped, and passes on its wake-up or its watch.
    #[cold]
    pub(super) fn cancel_recv(&self, waiter: &mut Waiter) {
        let mut state = self.lock();
        let unused = state.receivers.leave(waiter);
        let max_tasks = std::mem::take(waiter).max_tasks();
        state.notify(if unused.is_none() { max_tasks } else { 0 });
    }
}
