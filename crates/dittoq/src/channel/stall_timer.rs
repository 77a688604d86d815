//! Measures how long a [stall](super::stall) has lasted.

use std::time::{Duration, Instant};

use dittoq_core::sync::MODEL;

/// How long a woken call may go unpolled before others pass it. A model has no clock.
const STALL_TIMEOUT: Duration = Duration::from_millis(if MODEL { 0 } else { 10 });

/// What has been seen of a stall since the last wake-up.
#[derive(Debug)]
pub(super) enum StallTimer {
    Unseen,
    /// Most end before they are seen again, so the clock is not read yet.
    SeenOnce,
    Since(Instant),
}

impl StallTimer {
    #[inline]
    pub fn note_progress(&mut self) {
        *self = Self::Unseen;
    }

    pub fn is_overdue(&mut self) -> bool {
        let now = Instant::now();
        let Self::Since(start) = *self else {
            *self = Self::Since(now);
            return STALL_TIMEOUT.is_zero();
        };
        now - start >= STALL_TIMEOUT
    }
}
