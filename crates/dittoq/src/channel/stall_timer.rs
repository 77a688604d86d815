//! Measures how long a [stall](super::stall) has lasted.

use std::time::{Duration, Instant};

use dittoq_core::sync::MODEL;

/// How long a woken call may go unpolled before other calls overtake it. It is zero under loom,
/// which has no clock.
const STALL_TIMEOUT: Duration = Duration::from_millis(if MODEL { 0 } else { 10 });

/// What the channel has seen of a stall since it last woke a call.
#[derive(Debug)]
pub(super) enum StallTimer {
    Unseen,
    /// Most stalls end before they are seen a second time, so the clock has not been read yet.
    SeenOnce,
    Since(Instant),
}

impl StallTimer {
    #[inline]
    pub fn note_progress(&mut self) {
        *self = Self::Unseen;
    }

    /// Starts the timer if it is not running, and returns whether the stall has lasted too long.
    pub fn is_overdue(&mut self) -> bool {
        let now = Instant::now();
        let Self::Since(start) = *self else {
            *self = Self::Since(now);
            return STALL_TIMEOUT.is_zero();
        };
        now - start >= STALL_TIMEOUT
    }
}
