//! Going on when a call that was woken is never polled again.
//!
//! A future can stay alive and unpolled, as one does that `select!` borrowed. If it was woken for
//! the only task, or granted the only room, both ends would sleep for ever. So while both ends have
//! sleepers and something is on offer, one of the sleepers is the *watcher*: it keeps its place in
//! its queue, and also yields, so that it is polled again. If nobody has been woken for
//! [`PATIENCE`], it takes back every grant and wakes the next in each queue.
//!
//! Waking the next at once would be simpler, but senders would then lose their order.

use std::task::Waker;

use super::executor::yield_now;
use super::held_capacity::HeldCapacity;
use super::shared::{Locked, Shared};
use super::signals::Signals;
use super::stall_timer::StallTimer;
use super::state::State;
use super::wait_queue::{WaitQueue, Waiter};

impl<T> Locked<'_, T> {
    /// Unlocks for a call that has joined `queue` and will answer `Pending`.
    #[inline]
    pub fn unlock_to_sleep(
        mut self,
        queue: fn(&mut State) -> &mut WaitQueue,
        waiter: &Waiter,
        waker: &Waker,
    ) {
        if !self.needs_watchdog() {
            return;
        }
        queue(&mut self).set_watchdog(waiter);
        if matches!(self.stall, StallTimer::Unseen) {
            self.stall = StallTimer::SeenOnce;
            drop(self);
        } else {
            self.end_stall_if_overdue();
        }
        yield_now(waker);
    }

    fn end_stall_if_overdue(mut self) -> bool {
        let is_overdue = self.stall.is_overdue();
        if is_overdue {
            self.held_capacity = HeldCapacity::new();
            self.stall.note_progress();
            let has_task = self.len() > 0;
            self.notify(has_task.into());
        }
        is_overdue
    }
}

impl<T> Shared<T> {
    /// The watch of a call that does not wait, and has found no task or no room. True if grants
    /// have been taken back.
    #[inline]
    pub fn end_overdue_stall(&self) -> bool {
        self.signals().has(Signals::CAPACITY_HELD) && self.lock().end_stall_if_overdue()
    }
}
