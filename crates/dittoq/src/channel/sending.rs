//! The slow path of a send: reserving room for tasks, and sleeping until there is some.

use std::task::{Poll, Waker, ready};

use dittoq_core::array::{Flags, ReserveError};

use super::audited::AuditedPut;
use super::error::TrySendError;
use super::shared::{Locked, Shared};
use super::subqueue::{Subqueue, SubqueueReservation};
use super::wait_queue::{Demand, Waiter};
use super::yielding::{LingerAction, YieldPolicy};

/// Tasks that are already in memory, so that handing them over runs no user code.
pub(super) trait ReadyTasks<T> {
    fn len(&self) -> usize;

    /// Removes and returns the first `count` tasks.
    fn take_first(&mut self, count: usize) -> impl Iterator<Item = T>;
}

impl<T> ReadyTasks<T> for Option<T> {
    #[inline]
    fn len(&self) -> usize {
        self.is_some().into()
    }

    #[inline]
    fn take_first(&mut self, _: usize) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.take())
    }
}

impl<T> ReadyTasks<T> for Vec<T> {
    #[inline]
    fn len(&self) -> usize {
        self.len()
    }

    #[inline]
    fn take_first(&mut self, count: usize) -> impl Iterator<Item = T> {
        self.drain(..count)
    }
}

/// A subqueue, and the positions that are reserved in it.
type PendingPut<'a, T> = (&'a Subqueue<T>, SubqueueReservation<'a, T>);

impl<'a, T> Locked<'a, T> {
    /// Reserves up to `want` positions, so that the whole channel holds at most `capacity` tasks.
    #[inline]
    pub(super) fn reserve(&self, want: u64, capacity: u64) -> Option<PendingPut<'a, T>> {
        let subqueue = self.subqueue();
        let capacity = capacity.saturating_sub(self.backlog());
        let limit = |wanted| match capacity {
            enough if enough >= wanted => enough,
            _ => subqueue.taken() + capacity,
        };
        Some((subqueue, subqueue.reserve(want, Flags::NONE, limit).ok()?))
    }
}

impl<T> Shared<T> {
    /// Puts tasks at their reserved positions, and wakes receivers for them.
    #[inline(always)]
    pub(super) fn fill(
        &self,
        audited_put: AuditedPut<'_>,
        (subqueue, room): PendingPut<'_, T>,
        tasks: &mut impl ReadyTasks<T>,
    ) {
        let count = room.len();
        let reserved = room.fill(tasks.take_first(count));
        audited_put.finish(subqueue.strategy, reserved.positions);
        if reserved.word.has(Flags::WAKE) {
            self.notify(count as u64);
        }
    }

    /// Tries to send at least one of `tasks` without taking the lock.
    #[inline]
    fn try_send_unlocked(&self, tasks: &mut impl ReadyTasks<T>) -> Result<(), ReserveError> {
        let audited_put = self.audit.begin_put();
        let subqueue = self.current_subqueue();
        let room = subqueue.reserve(tasks.len() as u64, Flags::SLOW_PATH, |wanted| {
            subqueue.limit(wanted)
        })?;
        self.fill(audited_put, (subqueue, room), tasks);
        Ok(())
    }

    /// Sends at least one of `tasks`, if the channel is open and has room.
    pub(super) fn try_send(&self, tasks: &mut impl ReadyTasks<T>) -> Result<(), TrySendError<()>> {
        self.retry_after_stall(|| match self.try_send_unlocked(tasks) {
            Ok(()) => Ok(()),
            Err(ReserveError::Full) => Err(TrySendError::Full(())),
            Err(ReserveError::Flagged) => {
                self.try_send_locked(tasks, |state| state.open_capacity())
            }
        })
    }

    /// Runs `attempt`. If the channel was full and an overdue [stall](super::stall) can be ended,
    /// runs it once more.
    #[inline]
    pub(super) fn retry_after_stall(
        &self,
        mut attempt: impl FnMut() -> Result<(), TrySendError<()>>,
    ) -> Result<(), TrySendError<()>> {
        match attempt() {
            Err(TrySendError::Full(())) if self.end_overdue_stall() => attempt(),
            outcome => outcome,
        }
    }

    /// Like `try_send`, but takes the lock, and obeys the capacity that `capacity` returns.
    pub(super) fn try_send_locked(
        &self,
        tasks: &mut impl ReadyTasks<T>,
        capacity: impl FnOnce(&Locked<'_, T>) -> u64,
    ) -> Result<(), TrySendError<()>> {
        let audited_put = self.audit.begin_put();
        let state = self.lock();
        if state.closed {
            return Err(TrySendError::Closed(()));
        }
        let room = state.reserve(tasks.len() as u64, capacity(&state));
        drop(state);
        self.fill(audited_put, room.ok_or(TrySendError::Full(()))?, tasks);
        Ok(())
    }

    /// Sends at least one of `tasks`, or sleeps. The result is false if the channel is closed.
    #[inline(never)]
    pub(super) fn poll_send<'a>(
        &'a self,
        tasks: &mut impl ReadyTasks<T>,
        waiter: &mut Waiter,
        waker: &Waker,
        policy: &YieldPolicy,
    ) -> Poll<bool> {
        let offered = tasks.len();
        while !waiter.has_slept() {
            match self.try_send_unlocked(tasks) {
                Ok(()) => {
                    // The send of a single task has already been counted by its caller.
                    policy.count(if offered > 1 {
                        offered - tasks.len()
                    } else {
                        0
                    });
                    return Poll::Ready(true);
                }
                Err(ReserveError::Full) if waiter.may_linger() => {
                    match self.linger(policy, waker, || self.current_subqueue().has_room()) {
                        LingerAction::Retry => {}
                        LingerAction::Yield => return Poll::Pending,
                        LingerAction::Sleep => {
                            policy.note_sleep();
                            break;
                        }
                    }
                }
                Err(_) => break,
            }
        }
        let audited_put = self.audit.begin_put();
        let (want, demand) = (tasks.len() as u64, Demand::up_to(tasks.len()));
        let find = |state: &mut Locked<'a, T>| state.reserve(want, state.usable_capacity());
        self.poll_capacity(waiter, waker, demand, find, |room| {
            self.fill(audited_put, room, tasks)
        })
    }

    /// If it is this waiter's turn, runs `find` under the lock, and passes what it finds to
    /// `consume` after unlocking. If it is not, or `find` finds no room, the waiter sleeps. The
    /// result is false if the channel is closed, or too small for `demand`.
    #[inline]
    pub(super) fn poll_capacity<'a, R>(
        &'a self,
        waiter: &mut Waiter,
        waker: &Waker,
        demand: Demand,
        find: impl FnOnce(&mut Locked<'a, T>) -> Option<R>,
        consume: impl FnOnce(R),
    ) -> Poll<bool> {
        // This is declared first so that the waker is dropped after the lock is released.
        let _old_waker;
        let mut state = self.lock();
        _old_waker = state.senders.leave(waiter);
        let has_turn =
            state.held_capacity.release(waiter.sequence()) || !state.senders.has_older_than(waiter);
        let is_refused = state.refuses(demand);
        let room = (has_turn && !is_refused).then(|| find(&mut state));
        let room = room.flatten();
        if is_refused || room.is_some() {
            *waiter = Waiter::default();
            let has_room_to_pass_on = state.can_wake_a_sender();
            drop(state);
            // A waker may use the channel, so none is called while reserved slots are unwritten.
            if let Some(room) = room {
                consume(room);
            }
            if has_room_to_pass_on {
                self.notify(0);
            }
            return Poll::Ready(!is_refused);
        }
        // A sink that has responded to a wake-up is still being polled, so it gets capacity held
        // for it next time.
        let max = demand.max.max(waiter.was_woken().into());
        state.senders.join(waiter, waker, Demand { max, ..demand });
        state.sleep_rate.note_sender_sleep();
        state.publish();
        // Takes from other subqueues never use plain stores. They pair with the ordinary fence that
        // this call also runs.
        self.subqueues.primary_array.fence_against_takes();
        if state.can_wake_a_sender() {
            state.notify(0);
        } else {
            state.unlock_to_sleep(|state| &mut state.senders, waiter, waker);
        }
        Poll::Pending
    }

    /// Ends the wait of a dropped send, and passes its turn on to the next sender.
    #[cold]
    pub(super) fn cancel_send(&self, waiter: &mut Waiter) {
        let mut state = self.lock();
        let _unused = state.senders.leave(waiter);
        let sequence = std::mem::take(waiter).sequence();
        state.held_capacity.release(sequence);
        state.notify(0);
    }
}

/// The waiter of one send. Dropping it takes the send out of the wait queue.
pub(super) struct SendWaiter<'a, T> {
    pub shared: &'a Shared<T>,
    pub waiter: Waiter,
}

impl<'a, T> SendWaiter<'a, T> {
    #[inline]
    pub fn new(shared: &'a Shared<T>) -> Self {
        Self {
            shared,
            waiter: Waiter::default(),
        }
    }

    /// Sends all of `tasks`. The result is false if the channel closes first.
    pub fn poll_send_all(
        &mut self,
        tasks: &mut impl ReadyTasks<T>,
        waker: &Waker,
        policy: &YieldPolicy,
    ) -> Poll<bool> {
        while tasks.len() > 0 {
            let sent = (self.shared).poll_send(tasks, &mut self.waiter, waker, policy);
            if !ready!(sent) {
                return Poll::Ready(false);
            }
        }
        Poll::Ready(true)
    }
}

impl<T> Drop for SendWaiter<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.waiter.has_slept() {
            self.shared.cancel_send(&mut self.waiter);
        }
    }
}
