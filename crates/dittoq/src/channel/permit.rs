//! Permits, which keep room in a channel for tasks that are sent later.

use std::fmt;
use std::iter::FusedIterator;

use dittoq_core::sync::atomic::Ordering::Relaxed;

use super::sender::Sender;
use super::shared::Shared;
use super::waking::ALL_RECEIVERS;

/// A permit to send one task, from [`reserve`](Sender::reserve). Dropping it gives the room back.
///
/// A closed channel stays open to its receivers until every permit is used or dropped.
#[must_use]
pub struct Permit<'a, T> {
    shared: &'a Shared<T>,
}

impl<'a, T> Permit<'a, T> {
    /// Wraps a permit that the channel has already counted for the caller.
    pub(super) fn new(shared: &'a Shared<T>) -> Self {
        Self { shared }
    }

    /// Sends `task` at once, even if the channel was closed after the permit was given. If no
    /// receiver is left, the task is dropped.
    pub fn send(self, task: T) {
        let shared = self.shared;
        let audited_put = shared.audit.begin_put();
        let mut state = shared.lock();
        // The last receiver takes this lock before it empties the channel. So either it finds our
        // position, or we find that it has gone.
        if shared.receivers.load(Relaxed) == 0 {
            return;
        }
        std::mem::forget(self);
        let room = state.reserve(1, u64::MAX).expect("there is no limit");
        state.permits -= 1;
        let finished = state.is_finished();
        drop(state);
        shared.fill(audited_put, room, &mut Some(task));
        if finished {
            shared.notify(ALL_RECEIVERS);
        }
    }
}

impl<T> Drop for Permit<'_, T> {
    fn drop(&mut self) {
        self.shared.lock().release_permits(1);
    }
}

/// A [`Permit`] that holds its sender, from [`reserve_owned`](Sender::reserve_owned).
#[must_use]
pub struct OwnedPermit<T> {
    /// This is `None` once the permit has been used.
    sender: Option<Sender<T>>,
}

impl<T> OwnedPermit<T> {
    /// Wraps a permit that the channel has already counted for the caller.
    pub(super) fn new(sender: Sender<T>) -> Self {
        Self {
            sender: Some(sender),
        }
    }

    /// Sends `task` as [`Permit::send`] does, and returns the sender.
    pub fn send(self, task: T) -> Sender<T> {
        self.end(|permit| permit.send(task))
    }

    /// Gives the room back, and returns the sender.
    pub fn release(self) -> Sender<T> {
        self.end(|permit| drop(permit))
    }

    fn end(mut self, consume: impl FnOnce(Permit<'_, T>)) -> Sender<T> {
        let sender = self.sender.take().expect("a permit ends once");
        consume(Permit::new(&sender.shared));
        sender
    }
}

impl<T> Drop for OwnedPermit<T> {
    fn drop(&mut self) {
        if let Some(sender) = &self.sender {
            drop(Permit::new(&sender.shared));
        }
    }
}

/// The permits from [`reserve_many`](Sender::reserve_many). Dropping it gives back those that are
/// left.
#[must_use]
pub struct PermitIterator<'a, T> {
    shared: &'a Shared<T>,
    left: usize,
}

impl<'a, T> PermitIterator<'a, T> {
    /// Wraps `count` permits that the channel has already counted for the caller.
    pub(super) fn new(shared: &'a Shared<T>, count: usize) -> Self {
        Self {
            shared,
            left: count,
        }
    }
}

impl<'a, T> Iterator for PermitIterator<'a, T> {
    type Item = Permit<'a, T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        Some(Permit::new(self.shared))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<T> ExactSizeIterator for PermitIterator<'_, T> {}

impl<T> FusedIterator for PermitIterator<'_, T> {}

impl<T> Drop for PermitIterator<'_, T> {
    fn drop(&mut self) {
        if self.left > 0 {
            self.shared.lock().release_permits(self.left);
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

impl<T> fmt::Debug for OwnedPermit<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedPermit").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for PermitIterator<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PermitIterator")
            .field("channel", &self.shared.name)
            .field("left", &self.left)
            .finish()
    }
}
