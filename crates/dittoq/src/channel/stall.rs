//! Recovers from a *stall*, in which a call that was woken is never polled again.
//!
//! A future can stay alive without being polled, as one that `select!` has borrowed can. If it was
//! woken for the only task, or the only free capacity is held for it, both ends would sleep
//! forever. So while both ends have sleepers and there is a task or held capacity, one sleeper is
//! the *watchdog*. It stays in its wait queue, but also yields, so that it is polled again. If no
//! call has been woken for the timeout of the [`StallTimer`], the watchdog releases all held
//! capacity and wakes the next call in each queue.
//!
//! Waking the next call at once would be simpler, but senders would then lose their order.

use std::task::Waker;

use super::executor::yield_now;
use super::held_capacity::HeldCapacity;
use super::shared::{Locked, Shared};
use super::signals::Signals;
use super::stall_timer::StallTimer;
use super::state::State;
use super::wait_queue::{WaitQueue, Waiter};

impl<T> Locked<'_, T> {
    /// Unlocks for a call that has joined `queue` and will return `Pending`. It makes that call the
    /// watchdog if the channel needs one.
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
    /// Does the watchdog's check for a call that found no task or no room and will not wait.
    /// Returns whether it released held capacity.
    #[inline]
    pub fn end_overdue_stall(&self) -> bool {
        self.signals().has(Signals::CAPACITY_HELD) && self.lock().end_stall_if_overdue()
    }
}
