//! The Treiber stack: a put or a take takes effect when it swaps the top, and tries again if it loses.

use std::fmt;
use std::marker::PhantomData;

use super::ExactStack;
use super::list::{AtomicTop, List, Top};
use crate::Collection;
use crate::collection::attempt::{Attempt, retry_take};
use crate::collection::payload::Payload;
use crate::collection::reclaim::Guard;
use crate::collection::{Backoff, Owns};

/// The algorithm, over any way to swap the top.
pub(super) struct Treiber<T, A: Top> {
    pub(super) list: List<Payload<T>, A>,
    pub(super) backoff: Backoff,
    tasks: Owns<T>,
}

impl<T, A: Top> Treiber<T, A> {
    pub(super) fn new() -> Self {
        Self {
            list: List::new(),
            backoff: Backoff::default(),
            tasks: PhantomData,
        }
    }

    #[inline]
    pub(super) fn put(&self, task: T) {
        self.list.push(Payload::new(task), self.backoff);
    }

    #[inline]
    pub(super) fn take(&self) -> Option<T> {
        retry_take(self.backoff, |guard| self.try_take(guard))
    }

    #[inline]
    pub(super) fn try_take(&self, guard: &Guard<'_>) -> Attempt<T> {
        match self.list.front(guard) {
            None => Attempt::Empty,
            // SAFETY: one take unlinks a node, and only that take touches its payload.
            Some(front) if front.unlink() => Attempt::Won(unsafe { front.payload().move_out() }),
            Some(_) => Attempt::Lost,
        }
    }
}

impl<T, A: Top> Drop for Treiber<T, A> {
    fn drop(&mut self) {
        // SAFETY: a linked node still has its task.
        self.list.clear(|left| drop(unsafe { left.move_out() }));
    }
}

/// An exact, lock-free linked stack (Treiber, 1986), with exponential backoff.
///
/// ```
/// use dittoq_core::{Collection, stack::LockFreeStack};
///
/// let stack = LockFreeStack::new();
/// stack.put(1);
/// stack.put(2);
/// assert_eq!(stack.take(), Some(2));
/// ```
pub struct LockFreeStack<T>(Treiber<T, AtomicTop>);

impl<T> LockFreeStack<T> {
    /// Makes an empty stack.
    pub fn new() -> Self {
        Self(Treiber::new())
    }

    /// Sets how long a call waits after it loses a race.
    #[must_use]
    pub fn with_backoff(mut self, backoff: Backoff) -> Self {
        self.0.backoff = backoff;
        self
    }
}

impl<T: Send> Collection<T> for LockFreeStack<T> {
    #[inline]
    fn put(&self, task: T) {
        self.0.put(task);
    }

    #[inline]
    fn take(&self) -> Option<T> {
        self.0.take()
    }
}

impl<T: Send> ExactStack<T> for LockFreeStack<T> {}

impl<T> Default for LockFreeStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for LockFreeStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockFreeStack").finish_non_exhaustive()
    }
}
