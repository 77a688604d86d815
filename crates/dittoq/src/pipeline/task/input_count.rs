//! The count of a pipeline's inputs.
//!
//! One word holds the number of tasks accepted and whether the input is closed. So a task gets its
//! id in the same step that checks the input, and the count is final once the input has closed.

use dittoq_core::sync::atomic::{AtomicU64, Ordering};

const CLOSED: u64 = 1 << 63;

pub(crate) struct InputCount(AtomicU64);

impl InputCount {
    pub fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// Counts a task and gives its id, unless the input is closed.
    #[inline]
    pub fn accept(&self) -> Option<u64> {
        let one_more = |word| (word & CLOSED == 0).then_some(word + 1);
        // Whoever sees the task's end in the counters sees this too: the channel orders them.
        (self
            .0
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more))
        .ok()
    }

    pub fn close(&self) {
        self.0.fetch_or(CLOSED, Ordering::Relaxed);
    }

    pub fn is_closed(&self) -> bool {
        self.0.load(Ordering::Relaxed) & CLOSED != 0
    }

    pub fn accepted(&self) -> u64 {
        self.0.load(Ordering::Relaxed) & !CLOSED
    }
}
