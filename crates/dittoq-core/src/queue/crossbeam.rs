//! crossbeam's segmented queue, as a [`Collection`].

use std::fmt;

use crossbeam_queue::SegQueue;

use crate::Collection;

/// An exact queue: crossbeam-queue's `SegQueue`.
///
/// It is not lock-free: a take waits for a put that has reserved its slot and not yet written it.
///
/// ```
/// use dittoq_core::{Collection, queue::CrossbeamQueue};
///
/// let queue = CrossbeamQueue::new();
/// queue.put(1);
/// queue.put(2);
/// assert_eq!(queue.take(), Some(1));
/// ```
pub struct CrossbeamQueue<T>(SegQueue<T>);

impl<T> CrossbeamQueue<T> {
    /// Makes an empty queue.
    pub fn new() -> Self {
        Self(SegQueue::new())
    }
}

impl<T: Send> Collection<T> for CrossbeamQueue<T> {
    #[inline]
    fn put(&self, task: T) {
        self.0.push(task);
    }

    #[inline]
    fn take(&self) -> Option<T> {
        self.0.pop()
    }
}

impl<T> Drop for CrossbeamQueue<T> {
    fn drop(&mut self) {
        // `SegQueue` itself would leak every task behind one whose `Drop` panics.
        crate::collection::reclaim::drop_all(|| self.0.pop().is_some());
    }
}

impl<T> Default for CrossbeamQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for CrossbeamQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CrossbeamQueue").finish_non_exhaustive()
    }
}
