//! Spent segments that are kept for reuse, so that a steady flow allocates nothing.

use std::mem::size_of;
use std::ptr::{self, NonNull};

use super::segment::Segment;
use super::slot::Slot;
use crate::sync::MODEL;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicPtr, AtomicU64};

/// A bounded stack, linked through each segment's `next`. Anybody adds to it, but only one call at
/// a time takes from it, so the top cannot go and come back during a take.
pub(super) struct FreeList<T> {
    top: AtomicPtr<Segment<T>>,
    /// Never less than the segments in the stack.
    count: AtomicU64,
}

impl<T> FreeList<T> {
    /// Enough for 4,096 tasks or 512 KiB, whichever is less, and two more.
    const MAX_SEGMENTS: u64 = match (512 << 10) / size_of::<Slot<T>>() as u64 {
        _ if MODEL => 2,
        4096.. => 2 + 4096 / Segment::<T>::MAX_LEN,
        tasks => 2 + tasks / Segment::<T>::MAX_LEN,
    };

    pub fn new() -> Self {
        Self {
            top: AtomicPtr::new(ptr::null_mut()),
            count: AtomicU64::new(0),
        }
    }

    /// Keeps `segment`, or frees it if there are enough.
    pub fn push(&self, segment: Box<Segment<T>>) {
        let count = |count| (count < Self::MAX_SEGMENTS).then_some(count + 1);
        if self.count.fetch_update(Relaxed, Relaxed, count).is_err() {
            return;
        }
        let segment = Box::into_raw(segment);
        _ = self.top.fetch_update(Release, Relaxed, |top| {
            // SAFETY: it is ours alone until this update succeeds.
            unsafe { &*segment }.next.store(top, Relaxed);
            Some(segment)
        });
    }

    /// # Safety
    /// No other call of this runs at the same time.
    pub unsafe fn pop(&self) -> Option<Box<Segment<T>>> {
        // SAFETY: only we remove segments, so the top is alive.
        let below = |top| NonNull::new(top).map(|top| unsafe { Self::below(top) });
        let top = self.top.fetch_update(Acquire, Acquire, below).ok()?;
        self.count.fetch_sub(1, Relaxed);
        // SAFETY: it came from a box, and has left the stack.
        Some(unsafe { Box::from_raw(top) })
    }

    /// # Safety
    /// `segment` is in the stack.
    unsafe fn below(segment: NonNull<Segment<T>>) -> *mut Segment<T> {
        // SAFETY: as the caller promises.
        unsafe { segment.as_ref() }.next.load(Relaxed)
    }
}

impl<T> Drop for FreeList<T> {
    fn drop(&mut self) {
        // SAFETY: `&mut self` rules out any other call.
        while unsafe { self.pop() }.is_some() {}
    }
}
