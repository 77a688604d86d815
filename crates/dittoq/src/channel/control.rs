//! The changes that concern both ends: closing a channel, and changing its capacity or strategy.

use dittoq_core::array::{SpinWait, drop_each};

use super::shared::Shared;
use super::subqueue::{RecvTarget, Subqueue};
use super::takers::Takers;
use super::waking::ALL_RECEIVERS;
use crate::capacity::Capacity;
use crate::strategy::Strategy;

impl<T> Shared<T> {
    /// Closes the channel, and wakes every call that waits on it.
    pub fn close(&self) {
        let mut state = self.lock();
        if std::mem::replace(&mut state.closed, true) {
            return;
        }
        let waiting = Vec::from_iter(std::iter::from_fn(|| state.close_waiters.pop()));
        state.notify(ALL_RECEIVERS);
        for (_, sleeper) in waiting {
            sleeper.waker.wake();
        }
    }

    pub fn set_capacity(&self, capacity: Capacity) {
        let mut state = self.lock();
        state.capacity = capacity;
        state.notify(0);
    }

    pub fn set_strategy(&self, requested: Strategy)
    where
        T: Send + 'static,
    {
        let strategy = self.subqueues.prepare(requested);
        self.audit.relabel(strategy);
        let mut state = self.lock();
        state.requested = strategy;
        state.was_primary_used |= strategy == self.subqueues.primary.strategy;
        state.update_subqueues();
    }

    /// Drops the tasks of a closed channel that has no receiver. This cannot wait until the last
    /// handle is dropped, because a task may hold the sender of a reply, or a sender of this same
    /// channel.
    pub fn drop_tasks(&self, takers: &mut Takers<T>) {
        self.subqueues.iter().for_each(Subqueue::abandon);
        if !std::mem::needs_drop::<T>() {
            return;
        }
        let mut spin_wait = SpinWait::default();
        drop_each(std::iter::from_fn(|| {
            let mut task = None;
            // A send that has reserved its position may still be writing its task, so wait for that
            // task too.
            while !self.take_if_ready(takers, &mut RecvTarget::Task(&mut task))
                && self.lock().len() > 0
            {
                spin_wait.wait();
            }
            task
        }));
    }
}
