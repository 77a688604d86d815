//! Counts the permits that a channel has given out, which use its capacity as tasks do.

use std::task::{Poll, Waker};

use super::error::TrySendError;
use super::shared::{Locked, Shared};
use super::wait_queue::{Demand, Waiter};
use super::waking::ALL_RECEIVERS;

impl<T> Locked<'_, T> {
    /// Promises `count` places, if they and the tasks inside fit `places`.
    fn add_permits(&mut self, count: u64, capacity: u64) -> Option<()> {
        let left = capacity.checked_sub(count)?;
        // Publishing shuts the gate, so no send slips in after the count.
        self.permits += u128::from(count);
        self.publish();
        if self.len() > left && self.capacity.limit().is_some() {
            self.permits -= u128::from(count);
            return None;
        }
        Some(())
    }

    pub fn release_permits(mut self, permits: usize) {
        self.permits -= permits as u128;
        let tasks = if self.is_finished() { ALL_RECEIVERS } else { 0 };
        self.notify(tasks);
    }
}

impl<T> Shared<T> {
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

    /// Promises the least places of `demand`, or sleeps. False if the channel refuses them.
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
