//! Decides when an end of an array begins *plain-store mode*, in which it advances its position
//! with plain stores instead of compare-and-swap.
//!
//! Ending that mode takes a heavy [`barrier`], which interrupts the whole process. So the mode
//! begins only after a long *sample* of consecutive tasks has gone by at full speed. The sample's
//! length doubles each time that the mode is ended, and halves each time that the mode outlasts a
//! sample.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use crate::sync::{MODEL, barrier};

/// The fewest and the most tasks in a sample.
const SAMPLE_LEN: (u64, u64) = (1 << 14, 1 << 20);

/// Calls that are further apart than this gain nothing from plain-store mode.
const FULL_SPEED_INTERVAL: Duration = Duration::from_nanos(250);

/// Setting up the barrier stalls the caller, so the process must first have moved this many tasks
/// at full speed.
const MIN_TASKS_BEFORE_SETUP: u64 = 1 << 20;

static MOVED_AT_FULL_SPEED: AtomicU64 = AtomicU64::new(0);
static AT_ANY_SPEED: AtomicBool = AtomicBool::new(MODEL);

/// Makes every array in the process begin plain-store mode at each new segment, whatever its speed.
/// It is meant for tests of the protocols.
pub fn use_plain_stores_at_any_speed() {
    AT_ANY_SPEED.store(true, Relaxed);
}

/// Measures the speed of one end of an array, and reads the clock only once for each sample.
#[derive(Debug)]
pub(super) struct SpeedMonitor {
    /// The position at which the current sample began.
    start: u64,
    began: Option<Instant>,
    sample_len: u64,
    /// Whether plain-store mode has been on at any time during the current sample.
    was_plain: bool,
    /// Whether the last sample was at full speed.
    pub was_fast: bool,
}

impl SpeedMonitor {
    pub fn new() -> Self {
        Self {
            start: 0,
            began: None,
            sample_len: SAMPLE_LEN.0,
            was_plain: false,
            was_fast: false,
        }
    }

    /// Returns whether an end that has just reached a segment at `position` must begin plain-store
    /// mode now.
    pub fn is_due(&mut self, position: u64, is_plain: bool) -> bool {
        let is_fast_enough = AT_ANY_SPEED.load(Relaxed) || self.finish_sample(position, is_plain);
        let is_due = is_fast_enough && !is_plain && barrier::is_available();
        self.was_plain |= is_due;
        is_due
    }

    /// Starts the next sample if this one is complete at `position`. Returns whether the completed
    /// sample justifies plain-store mode.
    fn finish_sample(&mut self, position: u64, is_plain: bool) -> bool {
        let tasks = position.saturating_sub(self.start);
        if tasks < self.sample_len {
            return false;
        }
        let now = Instant::now();
        let time = self.began.replace(now).map(|began| now - began);
        self.start = position;
        self.was_fast = time.is_some_and(|time| {
            time.as_nanos() < FULL_SPEED_INTERVAL.as_nanos() * u128::from(tasks)
        });
        if std::mem::replace(&mut self.was_plain, is_plain) {
            let sample_len = if is_plain {
                self.sample_len / 2
            } else {
                self.sample_len * 2
            };
            self.sample_len = sample_len.clamp(SAMPLE_LEN.0, SAMPLE_LEN.1);
            return false;
        }
        self.was_fast && MOVED_AT_FULL_SPEED.fetch_add(tasks, Relaxed) >= MIN_TASKS_BEFORE_SETUP
    }
}
