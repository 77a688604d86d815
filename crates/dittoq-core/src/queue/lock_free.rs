//! The Michael-Scott queue: the take that moves the head gets the task, and the others try again.

use std::fmt;
use std::marker::PhantomData;

use super::List;
use crate::Collection;
use crate::collection::attempt::{Attempt, retry_take};
use crate::collection::payload::Payload;
use crate::collection::{Backoff, Owns};

/// An exact, lock-free linked queue (Michael and Scott, 1996).
///
/// ```
/// use dittoq_core::{Collection, queue::LockFreeQueue};
///
/// let queue = LockFreeQueue::new();
/// queue.put(1);
/// queue.put(2);
/// assert_eq!(queue.take(), Some(1));
/// ```
pub struct LockFreeQueue<T> {
    list: List<Payload<T>>,
    backoff: Backoff,
    tasks: Owns<T>,
}

impl<T> LockFreeQueue<T> {
    /// Makes an empty queue.
    pub fn new() -> Self {
        Self {
            list: List::new(Payload::vacant()),
            backoff: Backoff::default(),
            tasks: PhantomData,
        }
    }

    /// Sets how long a call waits after it loses a race.
    #[must_use]
    pub fn with_backoff(mut self, backoff: Backoff) -> Self {
        self.backoff = backoff;
        self
    }
}

impl<T: Send> Collection<T> for LockFreeQueue<T> {
    #[inline]
    fn put(&self, task: T) {
        self.list.push(Payload::new(task), self.backoff);
    }

    #[inline]
    fn take(&self) -> Option<T> {
        retry_take(self.backoff, |guard| match self.list.front(guard) {
            None => Attempt::Empty,
            // SAFETY: one take removes a node, and only that take touches its payload.
            Some(front) if front.remove() => Attempt::Won(unsafe { front.payload().move_out() }),
            Some(_) => Attempt::Lost,
        })
    }
}

impl<T> Drop for LockFreeQueue<T> {
    fn drop(&mut self) {
        // SAFETY: `clear` gives each payload that still has its task, once.
        self.list.clear(|left| drop(unsafe { left.move_out() }));
    }
}

impl<T> Default for LockFreeQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for LockFreeQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockFreeQueue").finish_non_exhaustive()
    }
}
