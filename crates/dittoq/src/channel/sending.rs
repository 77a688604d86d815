//! Getting room for tasks, and sleeping until there is some.

use std::task::{Poll, Waker};

use dittoq_core::array::{Flags, Refusal};

use super::TrySendError;
use super::audited::Call;
use super::lane::{Lane, Reservation};
use super::shared::Shared;
use super::state::Locked;
use super::wait_queue::{Demand, Waiter};
use super::yielding::{Next, YieldPolicy};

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
    #[inline]
    pub(super) fn room(&self, want: u64, places: u64) -> Option<Room<'a, T>> {
        let lane = self.lane();
        let places = places.saturating_sub(self.backlog());
        let limit = |wanted| match places {
            enough if enough >= wanted => enough,
            _ => lane.taken() + places,
        };
        Some((lane, lane.reserve(want, Flags::NONE, limit).ok()?))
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
            self.notify(count as u64);
        }
    }

    /// Sends at least one of `tasks`, without the lock.
    #[inline]
    fn offer_freely(&self, tasks: &mut impl Tasks<T>) -> Result<(), Refusal> {
        let call = self.audit.begin();
        let lane = self.current_lane();
        let room = lane.reserve(tasks.len() as u64, Flags::SLOW_PATH, |wanted| {
            lane.limit(wanted)
        })?;
        self.fill(call, (lane, room), tasks);
        Ok(())
    }

    /// Sends at least one of `tasks`, if the channel is open and has room.
    pub(super) fn offer(&self, tasks: &mut impl Tasks<T>) -> Result<(), TrySendError<()>> {
        self.or_after_expiry(|| match self.offer_freely(tasks) {
            Ok(()) => Ok(()),
            Err(Refusal::Full) => Err(TrySendError::Full(())),
            Err(Refusal::Flagged) => self.offer_locked(tasks, |state| state.open_places()),
        })
    }

    /// Runs `attempt`, and once more if only grants that have expired were in its way.
    #[inline]
    pub(super) fn or_after_expiry(
        &self,
        mut attempt: impl FnMut() -> Result<(), TrySendError<()>>,
    ) -> Result<(), TrySendError<()>> {
        match attempt() {
            Err(TrySendError::Full(())) if self.expire_grants() => attempt(),
            outcome => outcome,
        }
    }

    /// Like `offer`, with the capacity that `places` gives.
    pub(super) fn offer_locked(
        &self,
        tasks: &mut impl Tasks<T>,
        places: impl FnOnce(&Locked<'_, T>) -> u64,
    ) -> Result<(), TrySendError<()>> {
        let call = self.audit.begin();
        let state = self.lock();
        if state.closed {
            return Err(TrySendError::Closed(()));
        }
        let room = state.room(tasks.len() as u64, places(&state));
        drop(state);
        self.fill(call, room.ok_or(TrySendError::Full(()))?, tasks);
        Ok(())
    }

    /// Sends at least one of `tasks`, or sleeps. False if the channel is closed.
    #[inline(never)]
    pub(super) fn poll_offer<'a>(
        &'a self,
        tasks: &mut impl Tasks<T>,
        waiter: &mut Waiter,
        waker: &Waker,
        policy: &YieldPolicy,
    ) -> Poll<bool> {
        let offered = tasks.len();
        while !waiter.has_slept() {
            match self.offer_freely(tasks) {
                Ok(()) => {
                    // A single send has counted itself.
                    policy.count(if offered > 1 {
                        offered - tasks.len()
                    } else {
                        0
                    });
                    return Poll::Ready(true);
                }
                Err(Refusal::Full) if waiter.may_linger() => {
                    match self.linger(policy, waker, || self.current_lane().has_room()) {
                        Next::Retry => {}
                        Next::Yield => return Poll::Pending,
                        Next::Sleep => {
                            policy.rest();
                            break;
                        }
                    }
                }
                Err(_) => break,
            }
        }
        let call = self.audit.begin();
        let (want, demand) = (tasks.len() as u64, Demand::up_to(tasks.len()));
        let find = |state: &mut Locked<'a, T>| state.room(want, state.places());
        self.poll_room(waiter, waker, demand, find, |room| {
            self.fill(call, room, tasks)
        })
    }

    /// If it is this waiter's turn, runs `find` under the lock and gives what it finds to `consume`
    /// outside. Otherwise it sleeps. False if the channel is closed, or too small for `demand`.
    #[inline]
    pub(super) fn poll_room<'a, R>(
        &'a self,
        waiter: &mut Waiter,
        waker: &Waker,
        demand: Demand,
        find: impl FnOnce(&mut Locked<'a, T>) -> Option<R>,
        consume: impl FnOnce(R),
    ) -> Poll<bool> {
        // Declared first, so that it is dropped after the lock is.
        let _old_waker;
        let mut state = self.lock();
        _old_waker = state.senders.leave(waiter);
        let has_turn = state.grants.end(waiter.ticket()) || !state.senders.has_older_than(waiter);
        let is_refused = state.refuses(demand);
        let room = (has_turn && !is_refused).then(|| find(&mut state));
        let room = room.flatten();
        if is_refused || room.is_some() {
            *waiter = Waiter::default();
            let has_room_to_pass_on = state.can_wake_a_sender();
            drop(state);
            // A waker may use the channel, so none is called while slots stand reserved.
            if let Some(room) = room {
                consume(room);
            }
            if has_room_to_pass_on {
                self.notify(0);
            }
            return Poll::Ready(!is_refused);
        }
        // A sink that has answered a wake-up has shown that it listens.
        let most = demand.most.max(waiter.was_woken().into());
        state.senders.join(waiter, waker, Demand { most, ..demand });
        state.turnover.note_sender_sleep();
        state.publish();
        // Takes from other lanes are never plain, and pair with the ordinary fence in this.
        self.lanes.home_array.fence_against_takes();
        if state.can_wake_a_sender() {
            state.notify(0);
        } else {
            state.sleep(|state| &mut state.senders, waiter, waker);
        }
        Poll::Pending
    }

    /// Ends the wait of a send that is dropped, and passes on its turn.
    #[cold]
    pub(super) fn cancel_send(&self, waiter: &mut Waiter) {
        let mut state = self.lock();
        let _unused = state.senders.leave(waiter);
        state.grants.end(std::mem::take(waiter).ticket());
        state.notify(0);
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
        policy: &YieldPolicy,
    ) -> Poll<bool> {
        while tasks.len() > 0 {
            if !std::task::ready!(
                self.shared
                    .poll_offer(tasks, &mut self.waiter, waker, policy)
            ) {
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
