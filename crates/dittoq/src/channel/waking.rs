//! Choosing whom to wake after a change, and waking them outside the lock.
//!
//! Each task wakes one receiver, which races other receivers for it. Free room is *granted* to the
//! oldest waiting sender as it is woken, and no other send can use it.
//!
//! A `Stream` or a `Sink` may stop listening without saying so. It is woken in its turn, but the
//! wake-up does not count and grants nothing. A sink that comes back and finds the room gone has
//! shown that it listens, and is granted room the next time.

use std::task::Waker;

use super::shared::{Locked, Shared};
use super::wait_queue::WaitQueue;

/// How many times other receivers give way after a starving one is woken.
const YIELDS_TO_STARVING: u8 = 8;

/// How many wakers are gathered before the lock is released to call them.
const WAKE_BATCH: usize = 4;

/// The receivers that one call of [`Locked::notify`] has yet to wake.
struct PendingWakeups {
    tasks: u64,
    /// Receivers that join the queue later have seen these tasks, so it stops after this many.
    sleepers: usize,
    /// Whether it has looked for a stall that nobody watches.
    looked_for_stall: bool,
}

impl<T> Locked<'_, T> {
    /// Unlocks, and wakes receivers for `tasks` new tasks, and senders for the room that is free.
    #[inline]
    pub fn notify(mut self, tasks: u64) {
        let shared = self.shared;
        let mut pending = PendingWakeups {
            tasks,
            sleepers: self.receivers.len(),
            looked_for_stall: false,
        };
        loop {
            let mut wakers = [const { None }; WAKE_BATCH];
            let is_done = wakers.iter_mut().any(|waker| {
                *waker = self.next_to_wake(&mut pending);
                waker.is_none()
            });
            drop(self);
            (wakers.iter_mut().map_while(Option::take)).for_each(Waker::wake);
            if is_done {
                return;
            }
            self = shared.lock();
        }
    }

    #[inline]
    fn next_to_wake(&mut self, pending: &mut PendingWakeups) -> Option<Waker> {
        let waker = (self.next_receiver(pending).or_else(|| self.next_sender())).or_else(|| {
            // A receiver that finds no task will take up the watch.
            let is_first_look = !std::mem::replace(&mut pending.looked_for_stall, true);
            pending.tasks = u64::from(is_first_look && self.needs_watchdog());
            self.next_receiver(pending)
        })?;
        self.stall.note_progress();
        Some(waker)
    }

    #[inline]
    fn next_receiver(&mut self, pending: &mut PendingWakeups) -> Option<Waker> {
        if pending.tasks == 0 || pending.sleepers == 0 {
            return None;
        }
        let (_, sleeper) = self.receivers.pop()?;
        pending.sleepers -= 1;
        pending.tasks = pending
            .tasks
            .saturating_sub(sleeper.demand.max.min(u16::MAX.into()));
        if sleeper.is_starving {
            self.yields_to_starving = YIELDS_TO_STARVING;
        }
        Some(sleeper.waker)
    }

    #[inline]
    fn next_sender(&mut self) -> Option<Waker> {
        let count = self.capacity_for_oldest_sender()?;
        let (sequence, sleeper) = self.senders.pop()?;
        self.held_capacity.hold(sequence, count);
        Some(sleeper.waker)
    }

    /// The places to grant the oldest sender, if it should be woken.
    #[inline]
    fn capacity_for_oldest_sender(&self) -> Option<u64> {
        let demand = self.senders.oldest()?.demand;
        // A sender that can never have its room is woken to be told so.
        if self.refuses(demand) {
            return Some(0);
        }
        let free = self.free_capacity();
        (free >= demand.min).then_some(free.min(demand.max))
    }

    /// Whether the channel depends on a woken call, and nobody watches it.
    #[inline]
    pub fn needs_watchdog(&self) -> bool {
        let is_unwatched = |queue: &WaitQueue| !queue.is_empty() && !queue.has_watchdog();
        is_unwatched(&self.senders)
            && is_unwatched(&self.receivers)
            && (self.held_capacity.total() > 0 || self.len() > 0)
    }

    #[inline]
    pub fn can_wake_a_sender(&self) -> bool {
        self.capacity_for_oldest_sender().is_some()
    }
}

impl<T> Shared<T> {
    /// Wakes receivers for `tasks` new tasks, and senders for the room that is free.
    #[inline(never)]
    pub fn notify(&self, tasks: u64) {
        self.lock().notify(tasks);
    }
}

/// A count of tasks that wakes every receiver.
pub(super) const ALL_RECEIVERS: u64 = u64::MAX;
