//! The slow path of a receive: finding a task in the right subqueue, and sleeping until there is
//! one.

use std::task::{Poll, Waker};

use dittoq_core::array::{Contention, Flags, SpinWait};

use super::error::TryRecvError;
use super::executor::{yield_now, yield_thread};
use super::shared::Shared;
use super::signals::Signals;
use super::subqueue::{RecvTarget, SubqueueTakeError};
use super::takers::Takers;
use super::wait_queue::{Demand, Waiter};
use super::yielding::{LingerAction, YieldPolicy};

/// Why an attempt to take from the channel found no task.
enum NoTask {
    /// The channel is closed and drained.
    Finished,
    /// The channel was empty. These were its signals, and its tail's position.
    Empty(Signals, u64),
    /// The channel was empty, but another call is in progress, so it is too early to sleep.
    Unsettled,
    /// The result depends on another call that is in progress.
    Busy,
}

impl<T> Shared<T> {
    /// Tries once to take from the oldest subqueue, and moves on to the next if that one has
    /// drained.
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
            let error = match outcome {
                Ok(took) => {
                    // After a duplicate, pass the wake-up on: we may have been woken for another
                    // task, which is still there. Any other take makes room for a sender.
                    if took.duplicate && self.current_subqueue().tail().load().has(Flags::WAKE) {
                        self.notify(1);
                    } else if !took.duplicate && after.has(Signals::SENDERS_ASLEEP) {
                        self.notify(0);
                    }
                    return Ok(());
                }
                Err(SubqueueTakeError::Busy) => return Err(NoTask::Busy),
                Err(error) => error,
            };
            let finished = before.has(Signals::FINISHED);
            let draining = before.has(Signals::DRAINING);
            match error {
                _ if !after.has_same_subqueues(before) => {}
                SubqueueTakeError::Empty(_) if draining => self.lock().update_subqueues(),
                SubqueueTakeError::Empty(_) if finished => return Err(NoTask::Finished),
                SubqueueTakeError::Empty(position) => return Err(NoTask::Empty(before, position)),
                _ if draining || finished => return Err(NoTask::Busy),
                _ => return Err(NoTask::Unsettled),
            }
        }
    }

    /// Takes only if that needs no waiting at all, and returns whether it did.
    #[inline(never)]
    pub(super) fn take_if_ready(
        &self,
        takers: &mut Takers<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> bool {
        self.take_once(takers, target).is_ok()
    }

    /// Takes a task if there is one. It waits only for other calls that are in progress.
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

    /// Takes into `target`, or sleeps. The target stays empty if the channel is closed and drained.
    ///
    /// `max_tasks` is how many tasks the caller will take once it is woken. It is zero for a caller
    /// that may stop polling without telling the channel.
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
        // While other receivers drain the channel at full speed, this core is better spent on a
        // sender.
        let contention = takers.arrays.primary.measure_contention();
        if contention.is_some_and(Contention::is_heavy) {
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

    /// Returns whether the primary array is in use and its next slot is unwritten. Unlike an
    /// attempt to take, this does not read the tail, so the senders keep that cache line.
    #[inline]
    fn has_caught_up(&self, takers: &Takers<T>) -> bool {
        !(self.signals()).has(Signals::SECONDARY_IN_USE | Signals::DRAINING | Signals::FINISHED)
            && takers.arrays.primary.has_caught_up()
    }

    /// Returns whether an attempt to take is likely enough to succeed to be worth its cost.
    #[inline]
    fn may_have_task(&self, takers: &Takers<T>) -> bool {
        match self.signals().has(Signals::SECONDARY_IN_USE) {
            true => self.current_subqueue().len_at_least() > 0,
            false => !takers.arrays.primary.has_caught_up(),
        }
    }

    /// Removes `waiter` from the receivers' wait queue, unless a wake-up has removed it already.
    #[inline]
    fn leave_receivers(&self, waiter: &mut Waiter) {
        // Joining set this signal. If it is clear, the queue has been empty since then, so the
        // waiter was woken.
        if !self.signals().has(Signals::RECEIVERS_ASLEEP) {
            return waiter.note_wakeup();
        }
        let unused = self.lock().receivers.leave(waiter);
        drop(unused);
    }

    /// Returns whether this receiver must let a starving one go first. The number of such yields is
    /// bounded, because the starving receiver may never be polled.
    fn should_yield(&self, waiter: &Waiter) -> bool {
        let mut state = self.lock();
        let should_yield = state.yields_to_starving > 0 && !waiter.is_starving();
        state.yields_to_starving -= u8::from(should_yield);
        should_yield
    }

    /// Joins the wait queue, unless the channel has changed since it was found empty with the
    /// signals `seen` and its tail at `position`. Returns whether it joined.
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

    /// Ends the wait of a dropped receive. If it had been woken, or was the watchdog, another
    /// receiver takes over.
    #[cold]
    pub(super) fn cancel_recv(&self, waiter: &mut Waiter) {
        let mut state = self.lock();
        let unused = state.receivers.leave(waiter);
        let max_tasks = std::mem::take(waiter).max_tasks();
        state.notify(if unused.is_none() { max_tasks } else { 0 });
    }
}
