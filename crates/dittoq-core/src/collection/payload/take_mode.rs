//! The three ways to take from a shared payload.

use std::mem::needs_drop;

use super::shared::{Removal, SharedPayload};
use crate::holder::Holder;

/// Which of a shared payload's takes to use, so that a collection writes its algorithm once.
pub(crate) trait TakeMode<T> {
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
pub(crate) enum TaskOnly {}

/// The task, and whether it is a duplicate.
pub(crate) enum WithDuplicateFlag {}

/// The task and its [`Holder`].
pub(crate) enum WithHolder {}

impl<T: Clone + Sync> TakeMode<T> for TaskOnly {
    type Taken = T;

    const COUNTS: bool = false;

    #[inline]
    unsafe fn take(payload: &SharedPayload<T>, remove: impl FnOnce() -> Removal) -> Option<T> {
        // SAFETY: the caller's promise.
        unsafe { payload.take_counted(remove) }.map(|(task, _)| task)
    }
}

impl<T: Clone + Sync> TakeMode<T> for WithDuplicateFlag {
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

impl<T: Clone + Sync> TakeMode<T> for WithHolder {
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
