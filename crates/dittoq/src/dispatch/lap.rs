//! Timing runs that take less time than reading the clock.
//!
//! A *lap* is the runs between two readings. It is a single run, until a worker has had a long
//! streak of quick ones. Even then it is shorter than the histograms' first bucket, unless a slow
//! run falls in it, and that ends the streak.

use std::time::Duration;

use tokio::time::Instant;

use super::ledger::Page;

const QUICK: Duration = Duration::from_micros(1);
const STREAK: u32 = 64;
const LONG_LAP: u32 = 8;

#[derive(Default)]
pub(super) struct Lap {
    runs: u32,
    /// That of the lap's first task, which stands for the others'.
    queue_wait: Duration,
    /// Quick laps in a row.
    streak: u32,
}

impl Lap {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.runs == 0
    }

    /// Adds a run to the lap that `began`, and says whether it is time to end that.
    #[inline]
    pub fn add(&mut self, began: &Instant, queued: &Instant) -> bool {
        if self.is_empty() {
            self.queue_wait = began.duration_since(*queued);
        }
        self.runs += 1;
        self.runs == LONG_LAP || self.streak < STREAK
    }

    /// Records the runs of a lap that is not empty.
    #[inline]
    pub fn end(&mut self, length: Duration, page: &mut Page<'_>) {
        let runs = std::mem::take(&mut self.runs);
        if length <= QUICK * runs {
            self.streak = STREAK.min(self.streak + 1);
            return page.time(self.queue_wait, length / runs, runs);
        }
        // After so long a streak, one slow run is likelier than several.
        self.streak = 0;
        page.time(self.queue_wait, QUICK, runs - 1);
        page.time(self.queue_wait, length - QUICK * (runs - 1), 1);
    }
}
