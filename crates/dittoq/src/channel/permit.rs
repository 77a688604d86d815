//! Room that is promised before there is a task for it.

use std::fmt;
use std::task::{Poll, Waker};

use dittoq_core::sync::atomic::Ordering::Relaxed;

use super::TrySendError;
use super::shared::{Shared, Side};
use super::state::Locked;
use super::waiters::Waiter;

/// Room for one task, from [`reserve`](super::Sender::reserve). Dropping it gives the room back.
///
/// A closed channel stays open to its receivers until every permit is used or dropped.
#[must_use]
pub struct Permit<'a, T> {
    shared: &'a Shared<T>,
}

impl<'a, T> Permit<'a, T> {
    /// Stands for a promise that the caller has been given.
    pub(super) fn new(shared: &'a Shared<T>) -> Self {
        Self { shared }
    }

    /// Sends `task` at once, even if the channel has been closed since. With no receiver left, the
    /// task is dropped.
    pub fn send(self, task: T) {
        let shared = self.shared;
        let call = shared.audit.begin();
        let mut state = shared.lock();
        // The last receiver takes this lock before it empties the channel. So either it finds our
        // position, or we find that it has gone.
        if shared.receivers.load(Relaxed) == 0 {
            return;
        }
        std::mem::forget(self);
        let room = state.room(1, u64::MAX).expect("there is no limit");
        state.permits -= 1;
        let finished = state.is_finished();
        drop(state);
        shared.fill(call, room, &mut Some(task));
        if finished {
            shared.wake_all(Side::Receivers);
        }
    }
}

impl<T> Drop for Permit<'_, T> {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        state.permits -= 1;
        let (finished, wanted) = (state.is_finished(), !state.senders.is_empty());
        drop(state);
        self.shared.wake(Side::Senders, wanted.into());
        if finished {
            self.shared.wake_all(Side::Receivers);
        }
    }
}

impl<T> fmt::Debug for Permit<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit")
            .field("channel", &self.shared.name)
            .finish()
    }
}

impl<T> Locked<'_, T> {
    /// Promises a place, if the channel holds fewer than `places` tasks.
    fn promise(&mut self, places: u64) -> Option<()> {
        // Publishing guards the gate, so no send slips in after the count.
        self.permits += 1;
        self.publish();
        let fits = self.len() < places;
        self.permits -= u64::from(!fits);
        fits.then_some(())
    }
}

impl<T> Shared<T> {
    pub(super) fn promise_now(&self) -> Result<(), TrySendError<()>> {
        let mut state = self.lock();
        if state.closed {
            return Err(TrySendError::Closed(()));
        }
        let places = state.places(false);
        state.promise(places).ok_or_else(|| {
            state.gives_way_to_sink();
            TrySendError::Full(())
        })
    }

    /// Promises a place, or sleeps. `None` if the channel is closed.
    ///
    /// `weight` is 1, or 0 if the caller may stop listening without saying so.
    pub(super) fn poll_promise(
        &self,
        waiter: &mut Waiter,
        waker: &Waker,
        weight: usize,
    ) -> Poll<Option<()>> {
        self.poll_room(waiter, waker, weight, Locked::promise)
    }
}
