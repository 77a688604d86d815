//! Timing a worker's runs with few readings of the clock.
//!
//! A run starts when the last one ended, unless the worker has waited since. A *sample* is the runs
//! between two readings. It is a single run, until a worker has had a long streak of quick ones.
//! Even then it is shorter than the histograms' first bucket, unless a slow run falls in it, and
//! that ends the streak.

use super::node::Node;
use crate::pipeline::task::{Clock, Header, Shard, Time};

const QUICK_NANOS: u64 = 1000;
const STREAK: u32 = 64;
const LONG_SAMPLE: u32 = 8;

pub(super) struct Stopwatch {
    clock: Clock,
    /// The last reading, at which the present sample began.
    began: Time,
    /// The worker has waited since that reading.
    is_stale: bool,
    /// How many runs the sample has so far.
    runs: u32,
    /// That of the sample's first task, which stands for the others'.
    queue_wait: u64,
    /// Quick samples in a row.
    streak: u32,
}

impl Stopwatch {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            began: Time::default(),
            is_stale: true,
            runs: 0,
            queue_wait: 0,
            streak: 0,
        }
    }

    /// When a run starts. Unless that must be `exact`, it includes the end of the run before.
    #[inline]
    pub fn start(&mut self, exact: bool, node: &Node) -> Time {
        if exact || self.is_stale {
            self.read(node);
        }
        self.began
    }

    /// Notes that the run under way awaits, and so is timed alone.
    #[inline]
    pub fn note_await(&mut self, node: &Node) {
        if self.runs > 0 {
            self.read(node);
        }
        self.streak = 0;
    }

    /// Notes that the worker is about to wait, or has spent time on a run that decided nothing.
    #[inline]
    pub fn rest(&mut self, node: &Node) {
        if self.runs > 0 {
            self.read(node);
        }
        self.is_stale = true;
    }

    /// Records the run that decided these tasks, and gives a time at or shortly before its end.
    #[inline]
    pub fn stop(&mut self, tasks: &[Header], shard: &mut Shard<'_>) -> Time {
        let [task] = tasks else {
            return self.stop_batch(tasks, shard);
        };
        if self.runs == 0 {
            self.queue_wait = self.began.nanos_since(task.queued);
        }
        self.runs += 1;
        if self.runs == LONG_SAMPLE || self.streak < STREAK {
            self.end_sample(shard);
        }
        self.began
    }

    /// The start of a batch is exact, so no sample is open.
    fn stop_batch(&mut self, tasks: &[Header], shard: &mut Shard<'_>) -> Time {
        let began = std::mem::replace(&mut self.began, self.clock.now());
        for task in tasks {
            shard.time(
                began.nanos_since(task.queued),
                self.began.nanos_since(began),
                1,
            );
        }
        self.began
    }

    #[inline]
    fn read(&mut self, node: &Node) {
        match self.runs {
            0 => self.began = self.clock.now(),
            _ => self.end_sample(&mut node.shard()),
        }
        self.is_stale = false;
    }

    fn end_sample(&mut self, shard: &mut Shard<'_>) {
        let began = std::mem::replace(&mut self.began, self.clock.now());
        let (length, runs) = (
            self.began.nanos_since(began),
            std::mem::take(&mut self.runs),
        );
        let is_quick = length <= QUICK_NANOS * u64::from(runs);
        self.streak = if is_quick {
            STREAK.min(self.streak + 1)
        } else {
            0
        };
        if runs == 1 {
            shard.time(self.queue_wait, length, 1);
        } else if is_quick {
            shard.time(self.queue_wait, length / u64::from(runs), runs);
        } else {
            // After so long a streak, one slow run is likelier than several.
            let others = runs - 1;
            shard.time(self.queue_wait, QUICK_NANOS, others);
            shard.time(self.queue_wait, length - QUICK_NANOS * u64::from(others), 1);
        }
    }
}
