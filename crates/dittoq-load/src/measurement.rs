//! The result of passes that have been verified.

use std::time::Duration;

use anyhow::ensure;
use dittoq::Stats;

/// The totals of one or more passes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measurement {
    /// The number of distinct tasks.
    pub tasks: u64,
    /// The number of deliveries beyond the first of each task.
    pub duplicates: u64,
    /// The time from the start of the senders to the end of the last receiver.
    pub elapsed: Duration,
}

impl Measurement {
    /// Returns the rate in distinct tasks a second.
    pub fn per_second(self) -> f64 {
        self.tasks as f64 / self.elapsed.as_secs_f64()
    }

    /// Adds two measurements together.
    pub fn plus(self, other: Self) -> Self {
        Self {
            tasks: self.tasks + other.tasks,
            duplicates: self.duplicates + other.duplicates,
            elapsed: self.elapsed + other.elapsed,
        }
    }

    /// Fails unless the channel's own counts agree with what the receivers got in this one pass.
    pub fn check_stats(self, stats: Stats) -> anyhow::Result<Self> {
        let (tasks, duplicates) = (self.tasks, self.duplicates);
        ensure!(
            (stats.sent, stats.duplicates) == (tasks, duplicates),
            "the receivers got {tasks} tasks and {duplicates} duplicates, but the channel has \
             {stats:?}"
        );
        Ok(self)
    }
}
