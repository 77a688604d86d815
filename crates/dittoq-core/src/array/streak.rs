//! When an end of an array begins *plain mode*, in which it moves its position with plain stores.
//!
//! Ending that mode takes a heavy [`barrier`], which interrupts the whole process. So it begins
//! only after a long streak of tasks at full speed, and the streak must be twice as long after each
//! time that the mode is ended.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use crate::sync::{MODEL, barrier};

/// The fewest and the most tasks in a streak.
const LENGTH: (u64, u64) = (1 << 14, 1 << 20);

/// Calls that are further apart than this gain nothing from plain mode.
const FULL_SPEED: Duration = Duration::from_nanos(250);

/// How many tasks the process moves at full speed before the barrier's set-up is worth its stall.
const WORTH_SETTING_UP: u64 = 1 << 20;

static MOVED_AT_FULL_SPEED: AtomicU64 = AtomicU64::new(0);
static EAGER: AtomicBool = AtomicBool::new(MODEL);

/// Makes every array of the process begin plain mode at each new segment, whatever its speed. It is
/// for tests of the protocols.
pub fn use_plain_stores_at_any_speed() {
    EAGER.store(true, Relaxed);
}

/// The tasks that an end has moved since it last looked at the clock.
#[derive(Debug)]
pub(super) struct Streak {
    start: u64,
    began: Option<Instant>,
    length: u64,
    was_plain: bool,
    /// Whether the last streak was at full speed.
    pub was_fast: bool,
}

impl Streak {
    pub fn new() -> Self {
        Self {
            start: 0,
            began: None,
            length: LENGTH.0,
            was_plain: false,
            was_fast: false,
        }
    }

    /// Whether an end that has just reached a segment at `position` must begin plain mode now.
    pub fn is_due(&mut self, position: u64, is_plain: bool) -> bool {
        let is_earned = EAGER.load(Relaxed) || self.ends_at_full_speed(position, is_plain);
        let is_due = is_earned && !is_plain && barrier::is_available();
        self.was_plain |= is_due;
        is_due
    }

    /// If the streak is complete at `position`, begins the next, and says whether it was fast.
    fn ends_at_full_speed(&mut self, position: u64, is_plain: bool) -> bool {
        let tasks = position.saturating_sub(self.start);
        if tasks < self.length {
            return false;
        }
        let now = Instant::now();
        let time = self.began.replace(now).map(|began| now - began);
        self.start = position;
        self.was_fast =
            time.is_some_and(|time| time.as_nanos() < FULL_SPEED.as_nanos() * u128::from(tasks));
        if std::mem::replace(&mut self.was_plain, is_plain) {
            let length = if is_plain {
                self.length / 2
            } else {
                self.length * 2
            };
            self.length = length.clamp(LENGTH.0, LENGTH.1);
            return false;
        }
        self.was_fast && MOVED_AT_FULL_SPEED.fetch_add(tasks, Relaxed) >= WORTH_SETTING_UP
    }
}
