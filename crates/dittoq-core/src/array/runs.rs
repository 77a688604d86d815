//! Work stealing, in which the first segment is divided into runs that each have their own head.
//!
//! Claiming a run only spreads the takers out, and gives no exclusive right to it. Its claimer and
//! a thief advance the run's head in the same way, so a run whose claimer is slow or gone need not
//! be handed back. No taker enters a segment before the previous one is exhausted, which bounds how
//! many later tasks can overtake a task.

use super::segment::Segment;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

/// What a taker finds in a segment when it needs a new run.
pub(super) enum RunSearch {
    /// The run with this index has a task.
    Run(u64),
    /// Every position below this one is taken, and this one's slot has no stamp.
    Unstamped(u64),
    /// Every slot of the segment is taken.
    Exhausted,
}

impl<T> Segment<T> {
    pub fn run_start(&self, index: u64) -> u64 {
        self.positions().start + index * Self::RUN_LEN
    }

    /// Returns the run that ends at `end`, if it is in this segment and has a task.
    pub fn resume_run(&self, end: u64) -> Option<RunSearch> {
        let index = end.checked_sub(self.run_start(1))? / Self::RUN_LEN;
        let head = self.runs.get(index as usize)?.0.load(Acquire);
        (head < end && self.is_ready(head)).then_some(RunSearch::Run(index))
    }

    /// Claims the next run if its first slot is written, and otherwise looks for the oldest task to
    /// steal.
    pub fn find_run(&self) -> RunSearch {
        let runs = self.runs.len() as u64;
        let has_begun = |next| next < runs && self.is_ready(self.run_start(next));
        let claim = |next| has_begun(next).then_some(next + 1);
        let claimed = match self.claimed.fetch_update(AcqRel, Acquire, claim) {
            Ok(index) => return RunSearch::Run(index),
            Err(claimed) => claimed,
        };
        for (index, run) in (0..claimed).zip(&self.runs) {
            match run.0.load(Acquire) {
                head if head == self.run_start(index + 1) => {}
                head if self.is_ready(head) => return RunSearch::Run(index),
                head => return RunSearch::Unstamped(head),
            }
        }
        if claimed < runs {
            RunSearch::Unstamped(self.run_start(claimed))
        } else {
            RunSearch::Exhausted
        }
    }

    /// Returns how many tasks the array has given out, if this is its first segment.
    pub fn taken_if_first(&self) -> u64 {
        let claimed = self.claimed.load(Relaxed);
        let from_runs: u64 = (0..claimed)
            .zip(&self.runs)
            .map(|(index, run)| run.0.load(Acquire) - self.run_start(index))
            .sum();
        self.positions().start + from_runs
    }
}
