//! The part of a node that holds the task.
//!
//! A task leaves its node during the take, whenever the node's memory is freed. Neither kind of
//! payload has a destructor.

mod shared;
#[cfg(test)]
mod tests;

use std::mem::MaybeUninit;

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

/// Which of a shared payload's two takes to use, so that a collection writes its algorithm once.
pub(crate) trait Manner<T> {
    type Taken;

    /// # Safety
    /// The payload is not vacant.
    unsafe fn take(
        payload: &SharedPayload<T>,
        remove: impl FnOnce() -> bool,
    ) -> Option<Self::Taken>;
}

/// The task alone.
pub(crate) enum Bare {}

/// The task and its [`Holder`].
pub(crate) enum Held {}

impl<T: Clone + Sync> Manner<T> for Bare {
    type Taken = T;

    #[inline]
    unsafe fn take(payload: &SharedPayload<T>, remove: impl FnOnce() -> bool) -> Option<T> {
        // SAFETY: the caller's promise.
        unsafe { payload.take(remove) }
    }
}

impl<T: Clone + Sync> Manner<T> for Held {
    type Taken = (T, Holder);

    #[inline]
    unsafe fn take(
        payload: &SharedPayload<T>,
        remove: impl FnOnce() -> bool,
    ) -> Option<(T, Holder)> {
        // SAFETY: the caller's promise.
        unsafe { payload.take_held(remove) }
    }
}
