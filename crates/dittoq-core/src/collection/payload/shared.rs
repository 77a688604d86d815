//! A task that several overlapping takers may get.
//!
//! One word counts the takers that have *joined* and not yet left, and those that were *served*,
//! which means that they left with the task. A taker joins, removes the node from its collection,
//! and leaves. Once every taker has left and at least one was served, the payload is *closed*. A
//! taker that comes later is refused, and looks for another task.
//!
//! - An *owning* task is one with something to drop. Each taker that leaves before the others
//!   clones it. The taker that closes the payload moves the original out, so a single taker clones
//!   nothing and no copy stays behind.
//! - *Plain data* has nothing to drop, and is never moved out. Every taker clones it before the
//!   removal, and a taker that needs no [`Holder`] need not join.
//! - A taker's *index* is the number of takers that were served before it. Takers that overlap
//!   share a [`Claim`], which is allocated by the first that needs it.
//! - For an owning task, every index but 0 is a duplicate. Takers of plain data may have no index,
//!   so there every [`Removal`] but the first is a duplicate.
//!
//! The race to worry about is a `Clone` that panics after the removal. That taker leaves without
//! being served, and marks the task [`ORPHANED`]. If no taker has been served when the last one
//! leaves, the last one takes the original, even if its own clone or removal failed. So the task is
//! not lost.
//!
//! Every change of the word is `AcqRel`. So a taker's reads of the task and of the claim happen
//! before it leaves, and therefore before the closing taker moves the task out.

use std::mem::needs_drop;
use std::panic::{self, AssertUnwindSafe};
use std::ptr;

use super::exact::Payload;
use crate::holder::{Claim, Holder};
use crate::sync::Arc;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicU64};

/// The unit of the count of joined takers, which is in bits 0 to 30.
const JOINED: u64 = 1;
/// This bit means that the node is removed, and a taker that should have had the task left without
/// it.
const ORPHANED: u64 = 1 << 31;
/// The unit of the count of served takers, which is in bits 32 to 63.
const SERVED: u64 = 1 << 32;

fn joined(state: u64) -> u64 {
    state & (ORPHANED - 1)
}

fn served(state: u64) -> u32 {
    (state / SERVED) as u32
}

/// The result of a taker's attempt to remove a node from its collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Removal {
    /// The node is still in the collection.
    Refused,
    /// The node has been removed. Among the takers that
    /// [count duplicates](super::TakeMode::COUNTS), only this one gets this result.
    First,
    /// The node has been removed by a taker that overlaps with this one.
    Again,
}

impl Removal {
    #[inline]
    pub(crate) fn removed(first: bool) -> Self {
        if first { Self::First } else { Self::Again }
    }
}

pub(crate) struct SharedPayload<T> {
    state: AtomicU64,
    /// This is null, or owns one count of an `Arc`, which the closing taker releases.
    claim: AtomicPtr<Claim>,
    task: Payload<T>,
}

impl<T> SharedPayload<T> {
    #[inline]
    pub(crate) fn new(task: T) -> Self {
        Self::with_payload(Payload::new(task))
    }

    /// Creates the payload of a sentinel node, which has no task.
    pub(crate) fn vacant() -> Self {
        Self::with_payload(Payload::vacant())
    }

    #[inline]
    fn with_payload(task: Payload<T>) -> Self {
        Self {
            state: AtomicU64::new(0),
            claim: AtomicPtr::new(ptr::null_mut()),
            task,
        }
    }

    /// # Safety
    /// The payload is not vacant, its node was never removed, and nobody uses it now or later.
    pub(crate) unsafe fn move_out(&self) -> T {
        // SAFETY: the task is moved out only after a removal, so it is still there. The caller
        // promises that nobody else uses it.
        unsafe { self.task.move_out() }
    }
}

impl<T: Clone + Sync> SharedPayload<T> {
    /// Like [`take_held`](Self::take_held), but plain data is taken without any write here.
    ///
    /// # Safety
    /// The payload is not vacant.
    #[inline]
    pub(crate) unsafe fn take_counted(
        &self,
        remove: impl FnOnce() -> Removal,
    ) -> Option<(T, bool)> {
        if needs_drop::<T>() {
            // SAFETY: the caller promises that the payload is not vacant.
            let (task, holder) = unsafe { self.take_held(remove) }?;
            return Some((task, holder.is_duplicate()));
        }
        // SAFETY: plain data is never moved out while the collection is shared.
        let task = unsafe { self.task.copy() };
        let removal = remove();
        (removal != Removal::Refused).then_some((task, removal == Removal::Again))
    }

    /// Takes the task, unless the payload is closed or `remove` is refused.
    ///
    /// `remove` must not panic. On `None` the caller starts again.
    ///
    /// # Safety
    /// The payload is not vacant.
    #[inline]
    pub(crate) unsafe fn take_held(&self, remove: impl FnOnce() -> Removal) -> Option<(T, Holder)> {
        let joined = self.join()?;
        if needs_drop::<T>() {
            if remove() != Removal::Refused {
                joined.leave_with_owned()
            } else {
                joined.withdraw(0)
            }
        } else {
            joined.leave_with_plain(remove)
        }
    }

    #[inline]
    fn join(&self) -> Option<JoinedTaker<'_, T>> {
        let mut state = 0;
        while let Err(now) = self.try_update(state, state + JOINED) {
            if joined(now) == 0 && served(now) > 0 {
                return None;
            }
            state = now;
        }
        Some(JoinedTaker(self))
    }

    #[inline]
    fn try_update(&self, from: u64, to: u64) -> Result<u64, u64> {
        self.state.compare_exchange(from, to, AcqRel, Acquire)
    }
}

/// A taker that has joined a payload which is not vacant. While it exists, the payload stays open,
/// so the task and the claim stay where they are.
struct JoinedTaker<'a, T>(&'a SharedPayload<T>);

impl<T: Clone + Sync> JoinedTaker<'_, T> {
    #[inline]
    fn leave_with_plain(self, remove: impl FnOnce() -> Removal) -> Option<(T, Holder)> {
        let task = match self.try_clone() {
            Ok(task) => task,
            Err(panic) => {
                self.withdraw(0);
                panic::resume_unwind(panic)
            }
        };
        let removal = remove();
        let holder = if removal == Removal::Refused {
            return self.withdraw(0);
        } else if self.0.try_update(JOINED, SERVED).is_ok() {
            Holder::sole()
        } else {
            self.leave_served().0
        };
        Some((task, holder.with_duplicate(removal == Removal::Again)))
    }

    #[inline]
    fn leave_with_owned(self) -> Option<(T, Holder)> {
        if self.0.try_update(JOINED, SERVED).is_ok() {
            // SAFETY: this taker closed the payload. Nobody was served, so there is no claim.
            return Some((unsafe { self.0.task.move_out() }, Holder::sole()));
        }
        self.leave_contended()
    }

    /// Leaves with an owning task when other takers have joined too.
    #[cold]
    fn leave_contended(self) -> Option<(T, Holder)> {
        let state = self.0.state.load(Acquire);
        if joined(state) == 1 && self.0.try_update(state, state - JOINED + SERVED).is_ok() {
            // SAFETY: this taker closed the payload.
            let (claim, task) = unsafe { (self.release_claim(), self.0.task.move_out()) };
            return Some((task, Holder::with_index(served(state), claim)));
        }
        let copy = match self.try_clone() {
            Ok(copy) => copy,
            Err(panic) => {
                let orphan = self.withdraw(ORPHANED);
                return orphan.or_else(|| panic::resume_unwind(panic));
            }
        };
        let payload = self.0;
        let (holder, closed) = self.leave_served();
        if !closed {
            return Some((copy, holder));
        }
        // SAFETY: this taker closed the payload, because the others left while it cloned.
        let task = unsafe { payload.task.move_out() };
        if holder.is_duplicate() {
            drop(copy);
        } else {
            // Nobody else has the task, so unwinding from here would lose it.
            let _ = panic::catch_unwind(AssertUnwindSafe(|| drop(copy)));
        }
        Some((task, holder))
    }

    #[inline]
    fn try_clone(&self) -> std::thread::Result<T> {
        // SAFETY: the payload is open.
        panic::catch_unwind(AssertUnwindSafe(|| unsafe { self.0.task.copy() }))
    }

    /// Leaves as a served taker that already has its clone. Also returns whether that closed the
    /// payload.
    #[cold]
    fn leave_served(self) -> (Holder, bool) {
        let claim = self.share_claim();
        let before = self.0.state.fetch_add(SERVED - JOINED, AcqRel);
        let closed = joined(before) == 1;
        if closed {
            // SAFETY: this taker closed the payload.
            drop(unsafe { self.release_claim() });
        }
        (Holder::with_index(served(before), Some(claim)), closed)
    }

    /// Leaves without the task, and sets the bits of `mark`. But if this is the last taker of an
    /// orphaned task that nobody was served, it takes the task so that it is not lost.
    #[cold]
    fn withdraw(self, mark: u64) -> Option<(T, Holder)> {
        let mut seen = self.0.state.load(Acquire);
        let adopts = loop {
            let adopts = seen | mark == JOINED | ORPHANED;
            let next = if adopts {
                SERVED
            } else {
                (seen | mark) - JOINED
            };
            match self.0.try_update(seen, next) {
                Ok(_) => break adopts,
                Err(now) => seen = now,
            }
        };
        if adopts {
            // SAFETY: this taker closed the payload. Only owning tasks are orphaned.
            return Some((unsafe { self.0.task.move_out() }, Holder::sole()));
        }
        if joined(seen) == 1 && served(seen) > 0 {
            // SAFETY: this taker closed the payload.
            drop(unsafe { self.release_claim() });
            if needs_drop::<T>() {
                // SAFETY: this taker closed the payload, and nobody reads an owning task without
                // joining.
                drop(unsafe { self.0.task.move_out() });
            }
        }
        None
    }

    /// Returns the claim that this task's holders share. Only a taker that is about to be served
    /// may call this.
    fn share_claim(&self) -> Arc<Claim> {
        let ours = Arc::new(Claim::new());
        let offered = Arc::into_raw(Arc::clone(&ours)).cast_mut();
        // Release publishes our claim, and Acquire pairs with the taker that published another.
        let slot = &self.0.claim;
        match slot.compare_exchange(ptr::null_mut(), offered, AcqRel, Acquire) {
            Ok(_) => ours,
            // SAFETY: both came from `Arc::into_raw`. Nobody saw `offered`, and the payload is
            // open, so it still has its count of `theirs`.
            Err(theirs) => unsafe {
                drop(Arc::from_raw(offered));
                Arc::increment_strong_count(theirs);
                Arc::from_raw(theirs)
            },
        }
    }

    /// # Safety
    /// This taker closed the payload, and calls this once.
    unsafe fn release_claim(&self) -> Option<Arc<Claim>> {
        // A relaxed load is enough: the claim was stored before its taker left, and closing the
        // payload acquired that taker's writes.
        let claim = self.0.claim.load(Relaxed);
        // SAFETY: the pointer came from `Arc::into_raw`, and nobody can join to read it again.
        (!claim.is_null()).then(|| unsafe { Arc::from_raw(claim) })
    }
}
