//! The set stack, with logical removal.
//!
//! A take that finds the top node unflagged flags it with a plain store, tries once to unlink it,
//! and returns its task either way. A take that finds it flagged helps to unlink it and starts
//! again. All who share a task read the flag before any of them set it, so they overlap. They take
//! effect together, when the last of them reads the top.
//!
//! A put may bury a flagged node. It is unlinked when it surfaces, and retired by whoever does
//! that. Its task left with its takers.
//!
//! The published put first helps to unlink a flagged top. That cannot prevent burial, as the flag
//! may be set just after it is read, and it costs the put a pin. So this put does not look, and the
//! take that uncovers a buried node unlinks it. Left to the next take, it could stay for ever:
//! threads that each put before they take never reach it.
//!
//! A take that reports duplicates of plain data sets the flag with a swap, to learn who was first.

use std::fmt;
use std::marker::PhantomData;

use super::list::List;
use crate::collection::attempt::{Attempt, retry_take};
use crate::collection::payload::{
    Removal, SharedPayload, TakeMode, TaskOnly, WithDuplicateFlag, WithHolder,
};
use crate::collection::reclaim::Guard;
use crate::collection::{Backoff, Owns};
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::{Collection, Holder};

struct Entry<T> {
    removed: AtomicBool,
    payload: SharedPayload<T>,
}

/// A lock-free linked stack with multiplicity: takes that overlap may get the same task.
///
/// ```
/// use dittoq_core::{Collection, stack::SetStack};
///
/// let stack = SetStack::new();
/// stack.put(1);
/// stack.put(2);
/// assert_eq!(stack.take(), Some(2));
/// ```
pub struct SetStack<T> {
    list: List<Entry<T>>,
    backoff: Backoff,
    tasks: Owns<T>,
}

impl<T> SetStack<T> {
    /// Makes an empty stack.
    pub fn new() -> Self {
        Self {
            list: List::new(),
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

impl<T: Clone + Sync> SetStack<T> {
    #[inline]
    fn take_as<M: TakeMode<T>>(&self) -> Option<M::Taken> {
        retry_take(self.backoff, |guard| {
            let Some(front) = self.list.front(guard) else {
                return Attempt::Empty;
            };
            let entry = front.payload();
            // Pairs with the store below, so whoever skips a task comes after its taker.
            if entry.removed.load(Acquire) {
                return if front.unlink() {
                    Attempt::Helped
                } else {
                    Attempt::Lost
                };
            }
            let mut won = false;
            let remove = || {
                // Without the flag, a node that a put buries here would be taken again much later.
                // Both takers may lose the race to unlink, so only the flag can count duplicates.
                let again = if M::COUNTS {
                    entry.removed.swap(true, Release)
                } else {
                    entry.removed.store(true, Release);
                    false
                };
                won = front.unlink();
                Removal::removed(!again)
            };
            // SAFETY: this stack has no vacant payload.
            let taken = unsafe { M::take(&entry.payload, remove) };
            if won {
                self.sweep(guard);
            }
            Attempt::of(taken, won)
        })
    }

    /// Unlinks the buried nodes that a take has just uncovered.
    #[inline]
    fn sweep(&self, guard: &Guard<'_>) {
        while let Some(front) = self.list.front(guard)
            && front.payload().removed.load(Acquire)
            && front.unlink()
        {}
    }
}

impl<T: Clone + Send + Sync> Collection<T> for SetStack<T> {
    #[inline]
    fn put(&self, task: T) {
        let removed = AtomicBool::new(false);
        let payload = SharedPayload::new(task);
        self.list.push(Entry { removed, payload }, self.backoff);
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

impl<T> Drop for SetStack<T> {
    fn drop(&mut self) {
        self.list.clear(|entry| {
            if !entry.removed.load(Relaxed) {
                // SAFETY: the node was never removed, and `clear` gives it once.
                drop(unsafe { entry.payload.move_out() });
            }
        });
    }
}

impl<T> Default for SetStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for SetStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SetStack").finish_non_exhaustive()
    }
}
