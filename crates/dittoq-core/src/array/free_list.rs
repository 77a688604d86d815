//! A free list of exhausted segments, so that a steady flow of tasks allocates nothing.

use std::mem::size_of;
use std::ptr::{self, NonNull};

use super::segment::Segment;
use super::slot::Slot;
use crate::sync::MODEL;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicPtr, AtomicU64};

/// A bounded stack, linked through each segment's `next`. Any thread may push, but only one at a
/// time pops, so the top cannot be removed and pushed again during a pop (the ABA problem).
pub(super) struct FreeList<T> {
    top: AtomicPtr<Segment<T>>,
    /// This is never less than the number of segments in the stack.
    count: AtomicU64,
}

impl<T> FreeList<T> {
    /// The list keeps enough segments for 4,096 tasks or 512 KiB, whichever is less, and two more.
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

    /// Keeps `segment` for reuse, or frees it if the list is full.
    pub fn push(&self, segment: Box<Segment<T>>) {
        let count = |count| (count < Self::MAX_SEGMENTS).then_some(count + 1);
        if self.count.fetch_update(Relaxed, Relaxed, count).is_err() {
            return;
        }
        let segment = Box::into_raw(segment);
        _ = self.top.fetch_update(Release, Relaxed, |top| {
            // SAFETY: the segment is ours alone until this update succeeds.
            unsafe { &*segment }.next.store(top, Relaxed);
            Some(segment)
        });
    }

    /// # Safety
    /// No other call of this function runs at the same time.
    pub unsafe fn pop(&self) -> Option<Box<Segment<T>>> {
        // SAFETY: only we remove segments, so the top is alive.
        let below = |top| NonNull::new(top).map(|top| unsafe { Self::below(top) });
        let top = self.top.fetch_update(Acquire, Acquire, below).ok()?;
        self.count.fetch_sub(1, Relaxed);
        // SAFETY: the segment came from a box, and has left the stack.
        Some(unsafe { Box::from_raw(top) })
    }

    /// # Safety
    /// `segment` is in the stack.
    unsafe fn below(segment: NonNull<Segment<T>>) -> *mut Segment<T> {
        // SAFETY: the caller promises that the segment is in the stack, which keeps it alive.
        unsafe { segment.as_ref() }.next.load(Relaxed)
    }
}

impl<T> Drop for FreeList<T> {
    fn drop(&mut self) {
        // SAFETY: `&mut self` rules out any other call.
        while unsafe { self.pop() }.is_some() {}
    }
}
