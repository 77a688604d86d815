//! Counts the permits that a channel has given out, which use its capacity as tasks do.

use std::task::{Poll, Waker};

use super::error::TrySendError;
use super::shared::{Locked, Shared};
use super::wait_queue::{Demand, Waiter};
use super::waking::ALL_RECEIVERS;

impl<T> Locked<'_, T> {
    /// Counts `count` more permits, if they and the channel's tasks together fit `capacity`.
    fn add_permits(&mut self, count: u64, capacity: u64) -> Option<()> {
        let left = capacity.checked_sub(count)?;
        // Publishing sets `SLOW_PATH`, so no send can reserve a position after we read the length.
        self.permits += u128::from(count);
        self.publish();
        if self.len() > left && self.capacity.limit().is_some() {
            self.permits -= u128::from(count);
            return None;
        }
        Some(())
    }

    /// Gives back unused permits, unlocks, and wakes the calls that can now go on.
    pub fn release_permits(mut self, permits: usize) {
        self.permits -= permits as u128;
        let tasks = if self.is_finished() { ALL_RECEIVERS } else { 0 };
        self.notify(tasks);
    }
}

impl<T> Shared<T> {
    /// Acquires `count` permits if the channel is open and has room for them now.
    pub fn try_acquire_permits(&self, count: usize) -> Result<(), TrySendError<()>> {
        let attempt = || {
            let mut state = self.lock();
            let capacity = state.open_capacity();
            match count {
                _ if state.closed => Err(TrySendError::Closed(())),
                0 => Ok(()),
                _ => (state.add_permits(count as u64, capacity)).ok_or(TrySendError::Full(())),
            }
        };
        self.retry_after_stall(attempt)
    }

    /// Acquires `demand.min` permits, or sleeps. The result is false if the channel is closed or
    /// too small for them.
    pub(super) fn poll_acquire_permits(
        &self,
        waiter: &mut Waiter,
        waker: &Waker,
        demand: Demand,
    ) -> Poll<bool> {
        let find =
            |state: &mut Locked<'_, T>| state.add_permits(demand.min, state.usable_capacity());
        self.poll_capacity(waiter, waker, demand, find, |()| {})
    }
}
