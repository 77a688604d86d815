//! Work stealing: the first segment is cut into runs, each with a head of its own.
//!
//! A claim only steers takers apart. It grants nothing, since owner and thief move a run's head in
//! the same way, so a run whose owner is slow or gone needs no handing back. Nobody enters a
//! segment before the one ahead of it is spent, which bounds how far a task can be overtaken.

use super::segment::Segment;
use super::{Array, Miss, Taker};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// What a taker with no task in its span finds in a segment.
enum Find {
    /// The run of this index has a task.
    Run(u64),
    /// All below this position is taken, and its slot has no stamp.
    Unstamped(u64),
    Spent,
}

impl<T> Segment<T> {
    fn run_start(&self, index: u64) -> u64 {
        self.positions().start + index * Self::RUN
    }

    /// The run that ends at `end`, if it is in this segment and has a task.
    fn resume_run(&self, end: u64) -> Option<Find> {
        let index = end.checked_sub(self.run_start(1))? / Self::RUN;
        let head = self.runs.get(index as usize)?.0.load(Acquire);
        (head < end && self.is_ready(head)).then_some(Find::Run(index))
    }

    /// Claims the next run if it has begun, and otherwise looks for the oldest task to steal.
    fn find_run(&self) -> Find {
        let runs = self.runs.len() as u64;
        let has_begun = |next| next < runs && self.is_ready(self.run_start(next));
        let claim = |next| has_begun(next).then_some(next + 1);
        let claimed = match self.claimed.fetch_update(AcqRel, Acquire, claim) {
            Ok(index) => return Find::Run(index),
            Err(claimed) => claimed,
        };
        for (index, run) in (0..claimed).zip(&self.runs) {
            match run.0.load(Acquire) {
                head if head == self.run_start(index + 1) => {}
                head if self.is_ready(head) => return Find::Run(index),
                head => return Find::Unstamped(head),
            }
        }
        if claimed < runs {
            Find::Unstamped(self.run_start(claimed))
        } else {
            Find::Spent
        }
    }
}

impl<T> Taker<T> {
    pub(super) fn seek_run(&mut self) -> Result<(), Miss> {
        loop {
            let segment = self
                .pinned
                .get_or_insert_with(|| self.array.head.chain.pin());
            // After a rest it finishes its own run first. It would otherwise pass those tasks, and
            // then wait for new ones in a later run while they are still there.
            let resumed = segment.resume_run(std::mem::take(&mut self.rested_end));
            match resumed.unwrap_or_else(|| segment.find_run()) {
                Find::Run(index) => {
                    let head = &raw const segment.runs[index as usize].0;
                    let end = segment.run_start(index + 1);
                    // SAFETY: it is that run's head and end, in the pinned segment.
                    unsafe { self.enter(head, end) };
                    self.review_streak(end);
                    return Ok(());
                }
                Find::Unstamped(position) => return self.miss_at(position),
                Find::Spent => {
                    self.array
                        .head
                        .position
                        .fetch_max(segment.positions().end, Release);
                    let spent = self.leave().expect("pinned above");
                    // SAFETY: the pin is from this chain, and every run's head is at its end.
                    unsafe { self.array.head.chain.advance(spent) };
                }
            }
        }
    }
}

impl<T> Array<T> {
    pub(super) fn taken_in_runs(&self) -> u64 {
        let segment = self.head.chain.pin();
        let claimed = segment.claimed.load(Relaxed);
        let from_runs: u64 = (0..claimed)
            .zip(&segment.runs)
            .map(|(index, run)| run.0.load(Acquire) - segment.run_start(index))
            .sum();
        let taken = segment.positions().start + from_runs;
        // SAFETY: pinned above, in this chain.
        unsafe { self.head.chain.unpin(segment) };
        taken
    }
}
