//! The settings of one channel, and of the stage that reads it.

use std::num::{NonZeroU32, NonZeroUsize};
use std::sync::LazyLock;
use std::time::Duration;

use crate::audit::{Mode, Recorder};
use crate::{Capacity, Strategy};

const BACKOFF_MIN: Duration = Duration::from_millis(100);
const BACKOFF_MAX: Duration = Duration::from_secs(30);

/// The settings in effect for one channel, from [`Config::settings`](super::Config::settings).
///
/// Each getter has the name of its key.
///
/// ```
/// let config: dittoq::Config = "[defaults]\nretries = 3\n[channels.hash]\nworkers = 4".parse()?;
/// let hash = config.settings("hash");
/// assert_eq!((hash.workers(), hash.retries(), hash.timeout()), (4, 3, None));
/// # Ok::<(), dittoq::config::ConfigError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub(super) strategy: Strategy,
    pub(super) capacity: Capacity,
    pub(super) audit: Mode,
    pub(super) recorder: Recorder,
    pub(super) workers: Option<usize>,
    pub(super) duplicates: Duplicates,
    pub(super) retries: u32,
    pub(super) backoff_min: Option<Duration>,
    pub(super) backoff_max: Option<Duration>,
    pub(super) timeout: Option<Duration>,
    pub(super) hedge: Hedge,
    pub(super) hedge_budget: Option<f64>,
    pub(super) rate: Option<Rate>,
    pub(super) burst: Option<u32>,
    pub(super) priority_aging: Option<Duration>,
    pub(super) partition_workers: Option<usize>,
    pub(super) partition_rate: Option<Rate>,
    pub(super) partition_burst: Option<u32>,
    pub(super) partition_capacity: Option<Capacity>,
    pub(super) unread_dead_tasks: UnreadDeadTasks,
    pub(super) transport: Transport,
    pub(super) ack_wait: Option<Duration>,
    /// The value `Some(None)` stands for "off".
    pub(super) max_crashes: Option<Option<u32>>,
    pub(super) command: Vec<String>,
}

impl Settings {
    /// The queue or stack inside the channel.
    pub fn strategy(&self) -> Strategy {
        self.strategy
    }

    /// How many tasks the channel holds before its senders wait.
    pub fn capacity(&self) -> Capacity {
        self.capacity
    }

    /// How much of its own work the channel checks.
    pub fn audit(&self) -> Mode {
        self.audit
    }

    /// How the audit tells which operations came before which.
    pub fn recorder(&self) -> Recorder {
        self.recorder
    }

    /// How many runs the stage has at once. The default is the number of cores.
    pub fn workers(&self) -> usize {
        // Asking the system reads several files.
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZeroUsize::get));
        self.workers.unwrap_or_else(|| *CORES)
    }

    /// What workers do when several get the same task.
    pub fn duplicates(&self) -> Duplicates {
        self.duplicates
    }

    /// How many more attempts a task has after its first one fails. The default is none.
    pub fn retries(&self) -> u32 {
        self.retries
    }

    /// The wait before the first retry. The default is 100 ms, or `backoff_max` if that is less.
    pub fn backoff_min(&self) -> Duration {
        let default = BACKOFF_MIN.min(self.backoff_max.unwrap_or(BACKOFF_MAX));
        self.backoff_min.unwrap_or(default)
    }

    /// The longest wait before a retry. The default is 30 s, or `backoff_min` if that is more.
    pub fn backoff_max(&self) -> Duration {
        let default = BACKOFF_MAX.max(self.backoff_min());
        self.backoff_max.unwrap_or(default)
    }

    /// How long one attempt may take. By default there is no limit.
    pub fn timeout(&self) -> Option<Duration> {
        self.timeout
    }

    /// When a slow task is also given to an idle worker.
    pub fn hedge(&self) -> Hedge {
        self.hedge
    }

    /// The most runs that hedging may add, as a share of all tasks, from 0 to 1. The default is
    /// 0.1.
    pub fn hedge_budget(&self) -> f64 {
        self.hedge_budget.unwrap_or(0.1)
    }

    /// How fast runs may start. By default there is no limit.
    pub fn rate(&self) -> Option<Rate> {
        self.rate
    }

    /// How many runs may start at once under the `rate`, after the stage has been idle. The default
    /// is 1.
    pub fn burst(&self) -> u32 {
        self.burst.unwrap_or(1)
    }

    /// How long a task must wait for its priority to rise by one. The default is a minute.
    pub fn priority_aging(&self) -> Duration {
        self.priority_aging.unwrap_or(Duration::from_secs(60))
    }

    /// How many runs one partition has at once. By default only `workers` limits them.
    pub fn partition_workers(&self) -> Option<usize> {
        self.partition_workers
    }

    /// How fast the runs of one partition may start. By default there is no limit.
    pub fn partition_rate(&self) -> Option<Rate> {
        self.partition_rate
    }

    /// The `burst` of the `partition_rate`. The default is 1.
    pub fn partition_burst(&self) -> u32 {
        self.partition_burst.unwrap_or(1)
    }

    /// How many tasks wait in one partition before its senders wait. The default is `capacity`.
    pub fn partition_capacity(&self) -> Capacity {
        self.partition_capacity.unwrap_or(self.capacity)
    }

    /// Whether a dead letter that nobody reads keeps its task.
    pub fn unread_dead_tasks(&self) -> UnreadDeadTasks {
        self.unread_dead_tasks
    }

    /// Where the stage's tasks wait.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// How long a store waits for an acknowledgement of a task before it leases the task again. The
    /// default is 30 s.
    pub fn ack_wait(&self) -> Duration {
        self.ack_wait.unwrap_or(Duration::from_secs(30))
    }

    /// How often the process that runs a stored task may die before the task is a dead
    /// letter. The default is 10, and `None` is no limit.
    pub fn max_crashes(&self) -> Option<u32> {
        self.max_crashes.unwrap_or(Some(10))
    }

    /// The program and arguments that the `dittoq` command runs for each task.
    pub fn command(&self) -> Option<&[String]> {
        Some(&*self.command).filter(|words| !words.is_empty())
    }
}

/// Where the tasks of a stage wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Transport {
    /// In this process's memory.
    #[default]
    Local,
    /// In a NATS JetStream work queue, through the `dittoq-nats` crate.
    Nats,
    /// In an SQLite file, through the `dittoq-sqlite` crate.
    Sqlite,
    /// In a PostgreSQL database, through the `dittoq-postgres` crate.
    Postgres,
    /// In a backend of the program's own.
    Custom,
}

impl Transport {
    /// Returns the name that config files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Local => "local",
            Self::Nats => "nats",
            Self::Sqlite => "sqlite",
            Self::Postgres => "postgres",
            Self::Custom => "custom",
        }
    }
}

/// What the workers of a stage do when several get the same task.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Duplicates {
    /// Every worker that got the task runs it, and the first run to succeed commits.
    Run,
    /// One of the workers runs the task, and the others move on.
    #[default]
    Skip,
}

impl Duplicates {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::Skip => "skip",
        }
    }
}

/// What happens to the task of a dead letter that is made while nobody reads dead letters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum UnreadDeadTasks {
    /// The dead letter keeps the task, which can then be inspected and retried.
    #[default]
    Keep,
    /// The task is dropped, which frees whatever it holds, such as a socket.
    Drop,
}

impl UnreadDeadTasks {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Keep => "keep",
            Self::Drop => "drop",
        }
    }
}

/// What becomes of the ticks of a schedule that could not be sent within a minute of their time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Missed {
    /// The latest of the missed ticks is sent as soon as possible.
    #[default]
    Once,
    /// No missed tick is sent.
    Skip,
}

impl Missed {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Once => "once",
            Self::Skip => "skip",
        }
    }
}

/// When a slow task is also given to an idle worker.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Hedge {
    /// No task is hedged.
    #[default]
    Off,
    /// A task is hedged once it has run for this long.
    After(Duration),
    /// A task is hedged once it has run longer than this share of the stage's recent runs. The
    /// share is 0.95 for `"p95"`.
    Percentile(f64),
}

/// A limit on how fast runs start, such as `"100/s"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rate {
    pub(super) tasks: NonZeroU32,
    pub(super) per: Duration,
}

impl Rate {
    /// How many runs may start in each period.
    pub fn tasks(self) -> NonZeroU32 {
        self.tasks
    }

    /// The length of the period.
    pub fn per(self) -> Duration {
        self.per
    }

    /// The time from one start to the next at this rate. It is never zero.
    pub fn interval(self) -> Duration {
        self.per / self.tasks.get()
    }
}

/// The `[tasks]` section, whose limits are for each pipeline as a whole.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TaskLimits {
    pub max_delayed: usize,
    pub max_remembered: usize,
    pub max_dead_letters: usize,
}

impl Default for TaskLimits {
    fn default() -> Self {
        Self {
            max_delayed: 1_000_000,
            max_remembered: 10_000,
            max_dead_letters: 1024,
        }
    }
}

/// A `[schedules.NAME]` section.
#[derive(Clone, Debug, Default)]
pub(super) struct ScheduleSettings {
    /// The value `Some(None)` stands for "off".
    pub cron: Option<Option<String>>,
    pub zone: Option<String>,
    pub missed: Missed,
}

/// The `[metrics]` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MetricsSettings {
    pub listen: Option<String>,
    pub file: Option<std::path::PathBuf>,
}

/// The `[run]` section.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct RunSettings {
    pub stages: Vec<String>,
}
