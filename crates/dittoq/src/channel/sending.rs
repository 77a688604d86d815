//! Getting room for tasks, and sleeping until there is some.

use std::task::{Poll, Waker};

use dittoq_core::array::{Flags, Refusal};
use dittoq_core::sync::atomic::{Ordering, fence};

use super::TrySendError;
use super::audited::Call;
use super::lane::{Lane, Reservation};
use super::pace::{Next, Pace};
use super::shared::{Shared, Side};
use super::state::Locked;
use super::waiters::Waiter;
use super::waiting::yield_to_others;

/// Tasks that are ready to go: handing them over runs no user code.
pub(super) trait Tasks<T> {
    fn len(&self) -> usize;

    /// Removes the first `count`.
    fn first(&mut self, count: usize) -> impl Iterator<Item = T>;
}

impl<T> Tasks<T> for Option<T> {
    #[inline]
    fn len(&self) -> usize {
        self.is_some().into()
    }

    #[inline]
    fn first(&mut self, _: usize) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.take())
    }
}

impl<T> Tasks<T> for Vec<T> {
    #[inline]
    fn len(&self) -> usize {
        self.len()
    }

    #[inline]
    fn first(&mut self, count: usize) -> impl Iterator<Item = T> {
        self.drain(..count)
    }
}

/// Room in a lane, with that lane.
type Room<'a, T> = (&'a Lane<T>, Reservation<'a, T>);

impl<'a, T> Locked<'a, T> {
    /// Reserves up to `want` positions, so that the whole channel holds at most `places` tasks.
    pub(super) fn room(&self, want: u64, places: u64) -> Option<Room<'a, T>> {
        let lane = self.lane();
        let places = places.saturating_sub(self.backlog());
        let limit = |wanted| match places {
            enough if enough >= wanted => enough,
            _ => lane.taken() + places,
        };
        Some((lane, lane.reserve(want, Flags::NONE, limit).ok()?))
    }

    /// Frees the place that was kept for a sender whose call has ended, if it was starving.
    fn end_priority(&mut self, waiter: &Waiter) {
        if waiter.keeps_a_place() {
            self.starving_senders -= 1;
        } else if waiter.is_starving() {
            self.sink_courtesy = 0;
        }
    }
}

impl<T> Shared<T> {
    /// Puts tasks in their reserved places, and wakes receivers for them.
    #[inline(always)]
    pub(super) fn fill(
        &self,
        call: Call<'_>,
        (lane, room): Room<'_, T>,
        tasks: &mut impl Tasks<T>,
    ) {
        let count = room.len();
        let admission = room.fill(tasks.first(count));
        call.put(lane.strategy, admission.positions);
        if admission.word.has(Flags::WAKE) {
            self.wake(Side::Receivers, count as u64);
        }
    }

    /// Sends at least one of `tasks`, without the lock.
    #[inline]
    fn offer_freely(&self, tasks: &mut impl Tasks<T>) -> Result<(), Refusal> {
        let call = self.audit.begin();
        let lane = self.lane(self.signals().current());
        let room = lane.reserve(tasks.len() as u64, Flags::GUARDED, |wanted| {
            lane.limit(wanted)
        })?;
        self.fill(call, (lane, room), tasks);
        Ok(())
    }

    /// Sends at least one of `tasks`, if the channel is open and has room.
    pub(super) fn offer(&self, tasks: &mut impl Tasks<T>) -> Result<(), TrySendError<()>> {
        match self.offer_freely(tasks) {
            Ok(()) => Ok(()),
            Err(Refusal::Full) => Err(TrySendError::Full(())),
            Err(Refusal::Flagged) => self.offer_locked(tasks, |state| state.places(false)),
        }
    }

    /// Like `offer`, with the capacity that `places` gives.
    pub(super) fn offer_locked(
        &self,
        tasks: &mut impl Tasks<T>,
        places: impl FnOnce(&Locked<'_, T>) -> u64,
    ) -> Result<(), TrySendError<()>> {
        let call = self.audit.begin();
        let mut state = self.lock();
        if state.closed {
            return Err(TrySendError::Closed(()));
        }
        let room = state.room(tasks.len() as u64, places(&state));
        if room.is_none() {
            state.gives_way_to_sink();
        }
        drop(state);
        self.fill(call, room.ok_or(TrySendError::Full(()))?, tasks);
        Ok(())
    }

    /// Sends at least one of `tasks`, or sleeps. False if the channel is closed.
    #[inline(never)]
    pub(super) fn poll_offer(
        &self,
        tasks: &mut impl Tasks<T>,
        waiter: &mut Waiter,
        waker: &Waker,
        pace: &Pace,
    ) -> Poll<bool> {
        let offered = tasks.len();
        while !waiter.has_slept() {
            match self.offer_freely(tasks) {
                Ok(()) => {
                    // A single send has counted itself.
                    pace.count(if offered > 1 {
                        offered - tasks.len()
                    } else {
                        0
                    });
                    return Poll::Ready(true);
                }
                Err(Refusal::Flagged) => break,
                Err(Refusal::Full) => match self.linger(pace, waker) {
                    Next::Retry => {}
                    Next::Yield => return Poll::Pending,
                    Next::Sleep => {
                        pace.rest();
                        break;
                    }
                },
            }
        }
        let call = self.audit.begin();
        let want = tasks.len() as u64;
        let room = self.poll_room(waiter, waker, tasks.len(), |state, places| {
            state.room(want, places)
        });
        room.map(|room| room.map(|room| self.fill(call, room, tasks)).is_some())
    }

    /// Runs `attempt` under the lock, with the places that this waiter may count on, and sleeps if
    /// that fails. `None` if the channel is closed.
    pub(super) fn poll_room<'a, R>(
        &'a self,
        waiter: &mut Waiter,
        waker: &Waker,
        weight: usize,
        attempt: impl Fn(&mut Locked<'a, T>, u64) -> Option<R>,
    ) -> Poll<Option<R>> {
        let attempt = |state: &mut Locked<'a, T>, waiter: &Waiter| {
            let places = state.places(waiter.is_starving());
            attempt(state, places)
        };
        // Declared first, so that they are dropped after the lock is.
        let (_old_waker, _new_waker);
        let mut state = self.lock();
        _old_waker = state.senders.leave(waiter);
        let mut room = None;
        if !state.closed {
            room = attempt(&mut state, waiter);
        }
        if !state.closed && room.is_none() {
            if !waiter.is_starving() && state.gives_way_to_sink() {
                drop(state);
                return yield_to_others(waker);
            }
            let kept_a_place = waiter.keeps_a_place();
            waiter.promote();
            state.senders.join(waiter, waker, weight);
            state.starving_senders += u64::from(waiter.keeps_a_place() && !kept_a_place);
            state.publish();
            // Pairs with the fence that follows each take.
            fence(Ordering::SeqCst);
            room = attempt(&mut state, waiter);
            if room.is_none() {
                // Receivers asleep beside tasks: one that was woken may never be polled again.
                let stalled = !state.receivers.is_empty() && state.len() > 0;
                drop(state);
                self.wake(Side::Receivers, stalled.into());
                return Poll::Pending;
            }
            _new_waker = state.senders.leave(waiter);
        }
        state.end_priority(&std::mem::take(waiter));
        Poll::Ready(room)
    }

    /// Ends the wait of a send that is dropped, and passes on its wake-up.
    #[cold]
    pub(super) fn cancel_send(&self, waiter: &mut Waiter) {
        let mut state = self.lock();
        let unused = state.senders.leave(waiter);
        state.end_priority(waiter);
        drop(state);
        let waiter = std::mem::take(waiter);
        if unused.is_none() || waiter.is_starving() {
            self.wake(Side::Senders, waiter.weight());
        }
    }
}

/// A waiter among a channel's senders, which leaves when dropped.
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

    /// Sends all of `tasks`. False if the channel closes first.
    pub fn poll_send(
        &mut self,
        tasks: &mut impl Tasks<T>,
        waker: &Waker,
        pace: &Pace,
    ) -> Poll<bool> {
        while tasks.len() > 0 {
            if !std::task::ready!(self.shared.poll_offer(tasks, &mut self.waiter, waker, pace)) {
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
