//! Choosing whom to wake after a change, and waking them outside the lock.
//!
//! Each task wakes one receiver, which races other receivers for it. Free room is *granted* to the
//! oldest waiting sender as it is woken, and no other send can use it.
//!
//! A `Stream` or a `Sink` may stop listening without saying so. It is woken in its turn, but the
//! wake-up does not count and grants nothing. A sink that comes back and finds the room gone has
//! shown that it listens, and is granted room the next time.

use std::task::Waker;

use super::shared::Shared;
use super::state::Locked;

/// How many times other receivers give way after a starving one is woken.
const COURTESY: u8 = 8;

/// How many wakers are gathered before the lock is released to call them.
const BATCH: usize = 4;

/// The receivers that one call of [`Locked::notify`] has yet to wake.
struct Owed {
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
        let mut owed = Owed {
            tasks,
            sleepers: self.receivers.len(),
            looked_for_stall: false,
        };
        loop {
            let mut wakers = [const { None }; BATCH];
            let is_done = wakers.iter_mut().any(|place| {
                *place = self.next_to_wake(&mut owed);
                place.is_none()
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
    fn next_to_wake(&mut self, owed: &mut Owed) -> Option<Waker> {
        let waker = (self.next_receiver(owed).or_else(|| self.next_sender())).or_else(|| {
            // A receiver that finds no task will take up the watch.
            let is_first_look = !std::mem::replace(&mut owed.looked_for_stall, true);
            owed.tasks = u64::from(is_first_look && self.needs_watcher());
            self.next_receiver(owed)
        })?;
        self.stall.note_progress();
        Some(waker)
    }

    #[inline]
    fn next_receiver(&mut self, owed: &mut Owed) -> Option<Waker> {
        if owed.tasks == 0 || owed.sleepers == 0 {
            return None;
        }
        let (_, sleeper) = self.receivers.pop()?;
        owed.sleepers -= 1;
        owed.tasks = owed
            .tasks
            .saturating_sub(sleeper.demand.most.min(u16::MAX.into()));
        if sleeper.is_starving {
            self.courtesy = COURTESY;
        }
        Some(sleeper.waker)
    }

    #[inline]
    fn next_sender(&mut self) -> Option<Waker> {
        let places = self.next_grant()?;
        let (ticket, sleeper) = self.senders.pop()?;
        self.grants.give(ticket, places);
        Some(sleeper.waker)
    }

    /// The places to grant the oldest sender, if it should be woken.
    #[inline]
    fn next_grant(&self) -> Option<u64> {
        let demand = self.senders.oldest()?.demand;
        // A sender that can never have its room is woken to be told so.
        if self.refuses(demand) {
            return Some(0);
        }
        let free = self.free();
        (free >= demand.least).then_some(free.min(demand.most))
    }

    #[inline]
    pub fn can_wake_a_sender(&self) -> bool {
        self.next_grant().is_some()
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
pub(super) const EVERY_RECEIVER: u64 = u64::MAX;
