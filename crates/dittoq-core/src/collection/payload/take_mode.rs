//! The three ways to take from a shared payload.

use std::mem::needs_drop;

use super::shared::{Removal, SharedPayload};
use crate::holder::Holder;

/// Selects what a take returns, so that a collection can write its algorithm once for all three.
pub(crate) trait TakeMode<T> {
    type Taken;

    /// Whether this mode needs the collection to tell [`Removal::First`] from [`Removal::Again`].
    const COUNTS: bool;

    /// # Safety
    /// The payload is not vacant.
    unsafe fn take(
        payload: &SharedPayload<T>,
        remove: impl FnOnce() -> Removal,
    ) -> Option<Self::Taken>;
}

/// The take returns only the task.
pub(crate) enum TaskOnly {}

/// The take returns the task, and whether it is a duplicate.
pub(crate) enum WithDuplicateFlag {}

/// The take returns the task and its [`Holder`].
pub(crate) enum WithHolder {}

impl<T: Clone + Sync> TakeMode<T> for TaskOnly {
    type Taken = T;

    const COUNTS: bool = false;

    #[inline]
    unsafe fn take(payload: &SharedPayload<T>, remove: impl FnOnce() -> Removal) -> Option<T> {
        // SAFETY: the caller promises that the payload is not vacant.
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
        // SAFETY: the caller promises that the payload is not vacant.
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
        // SAFETY: the caller promises that the payload is not vacant.
        unsafe { payload.take_held(remove) }
    }
}
