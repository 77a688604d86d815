//! A stage's settings, written in code.

use std::time::Duration;

use humantime::format_duration;

use crate::Strategy;
use crate::audit::{Mode, Recorder};
use crate::config::{Duplicates, Hedge, UnreadDeadTasks};

/// The defaults of one stage, for [`Pipeline::options`](crate::Pipeline::options).
///
/// Each method sets the [config](crate::config)'s key of the same name, and takes the same values.
/// [`start`](crate::Pipeline::start) refuses any other. A config that names the key wins, whether
/// in the stage's section or in `[defaults]`.
///
/// ```
/// use std::time::Duration;
///
/// use dittoq::pipeline::StageOptions;
/// use dittoq::{Config, Pipeline};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pipeline = Pipeline::new(&Config::default())
///     .stage("fetch", |page: u32| async move { Ok(page) })
///     .options(StageOptions::new().workers(8).retries(3).timeout(Duration::from_secs(10)))
///     .start()?;
/// # assert_eq!(pipeline.input().submit(1).await?, 1);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct StageOptions {
    /// Keys with their values as a config spells them, the latest last.
    pub(super) keys: Vec<(&'static str, String)>,
}

impl StageOptions {
    /// Options that set nothing.
    pub fn new() -> Self {
        Self::default()
    }

    fn set(mut self, key: &'static str, value: impl ToString) -> Self {
        self.keys.push((key, value.to_string()));
        self
    }

    /// How many runs the stage has at once.
    pub fn workers(self, workers: usize) -> Self {
        self.set("workers", workers)
    }

    /// How many tasks queue before senders wait.
    pub fn capacity(self, tasks: usize) -> Self {
        self.set("capacity", tasks)
    }

    /// Makes senders never wait.
    pub fn unbounded(self) -> Self {
        self.set("capacity", "unbounded")
    }

    /// The queue or stack inside the stage's channel.
    pub fn strategy(self, strategy: Strategy) -> Self {
        self.set("strategy", strategy.name())
    }

    /// What workers do when several get the same task.
    pub fn duplicates(self, duplicates: Duplicates) -> Self {
        self.set("duplicates", duplicates.name())
    }

    /// How many more attempts a task has after its first one fails.
    pub fn retries(self, retries: u32) -> Self {
        self.set("retries", retries)
    }

    /// The wait before the first retry.
    pub fn backoff_min(self, wait: Duration) -> Self {
        self.set("backoff_min", format_duration(wait))
    }

    /// The longest wait before a retry.
    pub fn backoff_max(self, wait: Duration) -> Self {
        self.set("backoff_max", format_duration(wait))
    }

    /// How long one attempt may take.
    pub fn timeout(self, limit: Duration) -> Self {
        self.set("timeout", format_duration(limit))
    }

    /// When a slow task is also given to an idle worker.
    pub fn hedge(self, hedge: Hedge) -> Self {
        match hedge {
            Hedge::Off => self.set("hedge", "off"),
            Hedge::After(patience) => self.set("hedge", format_duration(patience)),
            Hedge::Percentile(share) => self.set("hedge", format!("p{}", percent(share))),
        }
    }

    /// The most runs that hedging may add, as a share of all tasks, from 0 to 1.
    pub fn hedge_budget(self, share: f64) -> Self {
        self.set("hedge_budget", format!("{}%", percent(share)))
    }

    /// Lets at most so many `runs` start in each period `per`.
    pub fn rate(self, runs: u32, per: Duration) -> Self {
        self.set("rate", format!("{runs}/{}", format_duration(per)))
    }

    /// How many runs may start at once under the `rate`, after an idle spell.
    pub fn burst(self, runs: u32) -> Self {
        self.set("burst", runs)
    }

    /// How much waiting raises a task's priority by one.
    pub fn priority_aging(self, wait: Duration) -> Self {
        self.set("priority_aging", format_duration(wait))
    }

    /// How many runs one partition has at once. With 1, its tasks also keep their order.
    pub fn partition_workers(self, workers: usize) -> Self {
        self.set("partition_workers", workers)
    }

    /// Lets at most so many `runs` of one partition start in each period `per`.
    pub fn partition_rate(self, runs: u32, per: Duration) -> Self {
        self.set("partition_rate", format!("{runs}/{}", format_duration(per)))
    }

    /// The `burst` of the `partition_rate`.
    pub fn partition_burst(self, runs: u32) -> Self {
        self.set("partition_burst", runs)
    }

    /// How many tasks wait in one partition before its senders wait.
    pub fn partition_capacity(self, tasks: usize) -> Self {
        self.set("partition_capacity", tasks)
    }

    /// Whether a dead letter that nobody reads keeps its task.
    pub fn unread_dead_tasks(self, rule: UnreadDeadTasks) -> Self {
        self.set("unread_dead_tasks", rule.name())
    }

    /// How much of its own work the stage's channel checks.
    pub fn audit(self, mode: Mode) -> Self {
        self.set("audit", mode.name())
    }

    /// How that audit tells which operations came before which.
    pub fn recorder(self, recorder: Recorder) -> Self {
        self.set("recorder", recorder.name())
    }
}

fn percent(share: f64) -> f64 {
    (share * 1e12).round() / 1e10
}
