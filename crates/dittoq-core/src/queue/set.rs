//! The set queue (López Díaz, 2023, after Castañeda, Rajsbaum and Raynal, 2020).
//!
//! A take that has reached the first task tries once to move the head, and returns the task whether
//! or not it won. All who share a task read the same head before it moved, and none returns until
//! it has moved, so they overlap at that instant and take effect there together.
//!
//! The published take never starts again, because a garbage collector keeps the task for it. Here a
//! take does so if it reaches the payload after the last of the others has left with the original.

use std::fmt;
use std::marker::PhantomData;

use super::List;
use crate::collection::attempt::{Attempt, retry_take};
use crate::collection::payload::{
    Removal, SharedPayload, TakeMode, TaskOnly, WithDuplicateFlag, WithHolder,
};
use crate::collection::{Backoff, Owns};
use crate::{Collection, Holder};

/// A lock-free linked queue with multiplicity: takes that overlap may get the same task.
///
/// ```
/// use dittoq_core::{Collection, queue::SetQueue};
///
/// let queue = SetQueue::new();
/// queue.put(1);
/// queue.put(2);
/// assert_eq!(queue.take(), Some(1));
/// ```
pub struct SetQueue<T> {
    list: List<SharedPayload<T>>,
    backoff: Backoff,
    tasks: Owns<T>,
}

impl<T> SetQueue<T> {
    /// Makes an empty queue.
    pub fn new() -> Self {
        Self {
            list: List::new(SharedPayload::vacant()),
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

impl<T: Clone + Sync> SetQueue<T> {
    #[inline]
    fn take_as<M: TakeMode<T>>(&self) -> Option<M::Taken> {
        retry_take(self.backoff, |guard| {
            let Some(front) = self.list.front(guard) else {
                return Attempt::Empty;
            };
            let mut won = false;
            // Losing this race is the duplicate: the winner read the same head, so our calls overlap.
            let remove = || {
                won = front.remove();
                Removal::removed(won)
            };
            // SAFETY: the front's payload is not vacant.
            let taken = unsafe { M::take(front.payload(), remove) };
            Attempt::of(taken, won)
        })
    }
}

impl<T: Clone + Send + Sync> Collection<T> for SetQueue<T> {
    #[inline]
    fn put(&self, task: T) {
        self.list.push(SharedPayload::new(task), self.backoff);
    }

    #[inline]
    fn take(&self) -> Option<T> {
        self.take_as::<TaskOnly>()
    }

    #[inline]
    fn take_counted(&self) -> Option<(T, bool)> {
        self.take_as::<WithDuplicateFlag>()
    }

    #[inline]
    fn take_held(&self) -> Option<(T, Holder)> {
        self.take_as::<WithHolder>()
    }
}

impl<T> Drop for SetQueue<T> {
    fn drop(&mut self) {
        // SAFETY: `clear` gives each payload whose node was never removed, once.
        self.list.clear(|left| drop(unsafe { left.move_out() }));
    }
}

impl<T> Default for SetQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for SetQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SetQueue").finish_non_exhaustive()
    }
}
