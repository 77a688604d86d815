//! Chooses which calls to wake after a change, and wakes them outside the lock.
//!
//! Each new task wakes one receiver, which then races other receivers for it. Free capacity is
//! *held* for the oldest waiting sender when that sender is woken, so that no other send can use
//! it.
//!
//! A `Stream` or a `Sink` may stop being polled without telling the channel. It is woken in its
//! turn, but the channel does not count on it: the next call is woken too, and no capacity is held.
//! A sink that is polled again and finds the room gone is clearly still in use, so capacity is held
//! for it the next time.

use std::task::Waker;

use super::shared::{Locked, Shared};
use super::wait_queue::WaitQueue;

/// How many times other receivers yield after a starving one is woken.
const YIELDS_TO_STARVING: u8 = 8;

/// How many wakers are gathered before the lock is released to call them.
const WAKE_BATCH: usize = 4;

/// The wake-ups of receivers that one call of [`Locked::notify`] has yet to make.
struct PendingWakeups {
    /// The number of new tasks for which no receiver has been woken yet.
    tasks: u64,
    /// The most receivers that are still to be woken. Those that join the queue later have already
    /// seen the new tasks.
    sleepers: usize,
    /// Whether this call has checked for a stall that has no watchdog.
    looked_for_stall: bool,
}

impl<T> Locked<'_, T> {
    /// Unlocks, and wakes receivers for `tasks` new tasks and senders for the free capacity.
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
            // If a watchdog is needed, wake a receiver, which becomes one if it finds no task.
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

    /// Returns how much capacity to hold for the oldest sender, or `None` if it should stay asleep.
    #[inline]
    fn capacity_for_oldest_sender(&self) -> Option<u64> {
        let demand = self.senders.oldest()?.demand;
        // A sender whose demand can never be met is woken so that it can return its error.
        if self.refuses(demand) {
            return Some(0);
        }
        let free = self.free_capacity();
        (free >= demand.min).then_some(free.min(demand.max))
    }

    /// Returns whether the channel's progress depends on a woken call, and no sleeper is the
    /// watchdog.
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
    /// Wakes receivers for `tasks` new tasks, and senders for the free capacity.
    #[inline(never)]
    pub fn notify(&self, tasks: u64) {
        self.lock().notify(tasks);
    }
}

/// A count of tasks that wakes every receiver.
pub(super) const ALL_RECEIVERS: u64 = u64::MAX;
