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
use std::time::{Duration, Instant};

use dittoq_core::sync::MODEL;

use super::grants::Grants;
use super::shared::Shared;
use super::state::{Locked, Signals, State};
use super::wait_queue::{WaitQueue, Waiter};
use super::waiting::step_aside;

/// How long a woken call may go unpolled before others pass it. A model has no clock.
const PATIENCE: Duration = Duration::from_millis(if MODEL { 0 } else { 10 });

/// What has been seen of a stall since the last wake-up.
#[derive(Debug)]
pub(super) enum Stall {
    Unseen,
    /// Most end before they are seen again, so the clock is not read yet.
    SeenOnce,
    Since(Instant),
}

impl Stall {
    #[inline]
    pub fn note_progress(&mut self) {
        *self = Self::Unseen;
    }

    fn is_overdue(&mut self) -> bool {
        let now = Instant::now();
        let Self::Since(start) = *self else {
            *self = Self::Since(now);
            return PATIENCE.is_zero();
        };
        now - start >= PATIENCE
    }
}

impl<T> Locked<'_, T> {
    /// Whether the channel depends on a woken call, and nobody watches it.
    #[inline]
    pub fn needs_watcher(&self) -> bool {
        let is_unwatched = |queue: &WaitQueue| !queue.is_empty() && !queue.has_watcher();
        is_unwatched(&self.senders)
            && is_unwatched(&self.receivers)
            && (self.grants.places() > 0 || self.len() > 0)
    }

    /// Unlocks for a call that has joined `queue` and will answer `Pending`.
    #[inline]
    pub fn sleep(
        mut self,
        queue: fn(&mut State) -> &mut WaitQueue,
        waiter: &Waiter,
        waker: &Waker,
    ) {
        if !self.needs_watcher() {
            return;
        }
        queue(&mut self).set_watcher(waiter);
        if matches!(self.stall, Stall::Unseen) {
            self.stall = Stall::SeenOnce;
            drop(self);
        } else {
            self.end_stall_if_overdue();
        }
        step_aside(waker);
    }

    fn end_stall_if_overdue(mut self) -> bool {
        let is_overdue = self.stall.is_overdue();
        if is_overdue {
            self.grants = Grants::new();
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
    pub fn expire_grants(&self) -> bool {
        self.signals().has(Signals::GRANTED) && self.lock().end_stall_if_overdue()
    }
}
