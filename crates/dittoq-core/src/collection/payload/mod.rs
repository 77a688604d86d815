//! The part of a node that holds the task.
//!
//! A task leaves its node during the take, whenever the node's memory is freed. Neither kind of
//! payload has a destructor.

mod shared;
#[cfg(test)]
mod tests;

use std::mem::{MaybeUninit, needs_drop};

pub(crate) use shared::SharedPayload;

use crate::Holder;
use crate::sync::UnsafeCell;

/// A task that exactly one taker moves out.
pub(crate) struct Payload<T>(UnsafeCell<MaybeUninit<T>>);

impl<T> Payload<T> {
    #[inline]
    pub(crate) fn new(task: T) -> Self {
        Self(UnsafeCell::new(MaybeUninit::new(task)))
    }

    /// The payload of a sentinel.
    pub(crate) fn vacant() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }

    /// # Safety
    /// The task is there, and nobody else uses it, now or later.
    #[inline]
    pub(crate) unsafe fn move_out(&self) -> T {
        // SAFETY: the caller's promise.
        self.0.with_mut(|task| unsafe { task.read().assume_init() })
    }

    /// # Safety
    /// The task is there, and nobody moves it out during the call.
    #[inline]
    pub(crate) unsafe fn copy(&self) -> T
    where
        T: Clone + Sync,
    {
        // SAFETY: the caller's promise, and `T: Sync` lets other takers borrow it too.
        self.0
            .with(|task| unsafe { (*task).assume_init_ref() }.clone())
    }
}

/// How a taker's try at removing a node from its collection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Removal {
    /// The node is still in the collection.
    Refused,
    /// It is out. Of the takers that [count](Manner::COUNTS), no other is told this.
    First,
    /// It is out, by the hand of a taker that overlaps with this one.
    Again,
}

impl Removal {
    #[inline]
    pub(crate) fn done(first: bool) -> Self {
        if first { Self::First } else { Self::Again }
    }
}

/// Which of a shared payload's takes to use, so that a collection writes its algorithm once.
pub(crate) trait Manner<T> {
    type Taken;

    /// Whether it tells [`Removal::First`] from [`Removal::Again`].
    const COUNTS: bool;

    /// # Safety
    /// The payload is not vacant.
    unsafe fn take(
        payload: &SharedPayload<T>,
        remove: impl FnOnce() -> Removal,
    ) -> Option<Self::Taken>;
}

/// The task alone.
pub(crate) enum Bare {}

/// The task, and whether it is a duplicate.
pub(crate) enum Counted {}

/// The task and its [`Holder`].
pub(crate) enum Held {}

impl<T: Clone + Sync> Manner<T> for Bare {
    type Taken = T;

    const COUNTS: bool = false;

    #[inline]
    unsafe fn take(payload: &SharedPayload<T>, remove: impl FnOnce() -> Removal) -> Option<T> {
        // SAFETY: the caller's promise.
        unsafe { payload.take_counted(remove) }.map(|(task, _)| task)
    }
}

impl<T: Clone + Sync> Manner<T> for Counted {
    type Taken = (T, bool);

    const COUNTS: bool = !needs_drop::<T>();

    #[inline]
    unsafe fn take(
        payload: &SharedPayload<T>,
        remove: impl FnOnce() -> Removal,
    ) -> Option<(T, bool)> {
        // SAFETY: the caller's promise.
        unsafe { payload.take_counted(remove) }
    }
}

impl<T: Clone + Sync> Manner<T> for Held {
    type Taken = (T, Holder);

    const COUNTS: bool = !needs_drop::<T>();

    #[inline]
    unsafe fn take(
        payload: &SharedPayload<T>,
        remove: impl FnOnce() -> Removal,
    ) -> Option<(T, Holder)> {
        // SAFETY: the caller's promise.
        unsafe { payload.take_held(remove) }
    }
}
