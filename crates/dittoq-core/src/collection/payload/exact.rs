//! The payload of an exact collection.

use std::mem::MaybeUninit;

use crate::sync::UnsafeCell;

/// A task that exactly one taker moves out.
pub(crate) struct Payload<T>(UnsafeCell<MaybeUninit<T>>);

impl<T> Payload<T> {
    #[inline]
    pub(crate) fn new(task: T) -> Self {
        Self(UnsafeCell::new(MaybeUninit::new(task)))
    }

    /// Creates the payload of a sentinel node, which has no task.
    pub(crate) fn vacant() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }

    /// # Safety
    /// The task is there, and nobody else uses it, now or later.
    #[inline]
    pub(crate) unsafe fn move_out(&self) -> T {
        // SAFETY: the caller promises that the task is there, and that nobody else uses it.
        self.0.with_mut(|task| unsafe { task.read().assume_init() })
    }

    /// # Safety
    /// The task is there, and nobody moves it out during the call.
    #[inline]
    pub(crate) unsafe fn copy(&self) -> T
    where
        T: Clone + Sync,
    {
        // SAFETY: the caller promises that the task stays there, and `T: Sync` lets other takers
        // borrow it too.
        self.0
            .with(|task| unsafe { (*task).assume_init_ref() }.clone())
    }
}
