//! Every series, once: its name, type and help, and the reading that it comes from.

use std::time::Duration;

use super::Distribution;
use crate::Strategy;
use crate::audit::AuditReading;
use crate::channel::Reading;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Counter,
    Gauge,
    Histogram,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Series {
    Sent,
    Delivered,
    Duplicates,
    Depth,
    #[cfg_attr(not(feature = "pipeline"), allow(dead_code))]
    ServerDepth,
    Capacity,
    Receivers,
    Eliminations,
    Completed,
    Dead,
    Skipped,
    HandedBack,
    Cancelled,
    Retries,
    Hedges,
    HedgeWins,
    DiscardedRuns,
    InFlight,
    Retrying,
    Delayed,
    InPartitions,
    Held,
    OldestRun,
    OldestQueued,
    Partitions,
    Paused,
    Throttled,
    TaskDuration,
    QueueWait,
    AuditOperations,
    AuditSkipped,
    AuditViolations,
}

impl Series {
    /// Name, type and help.
    #[rustfmt::skip]
    pub const fn facts(self) -> (&'static str, Kind, &'static str) {
        use Kind::{Counter, Gauge, Histogram};
        match self {
            Self::Sent => ("dittoq_sent_total", Counter, "Tasks that the channel accepted."),
            Self::Delivered => ("dittoq_delivered_total", Counter, "Tasks handed to receivers, duplicates included."),
            Self::Duplicates => ("dittoq_duplicates_total", Counter, "Deliveries of a task beyond its first."),
            Self::Depth => ("dittoq_depth", Gauge, "Tasks waiting in the channel."),
            Self::ServerDepth => ("dittoq_server_depth", Gauge, "The part of dittoq_depth that is on a server, which each of its workers reports whole."),
            Self::Capacity => ("dittoq_capacity", Gauge, "Tasks that the channel holds before senders wait; +Inf if unbounded."),
            Self::Receivers => ("dittoq_receivers", Gauge, "Receivers of the channel."),
            Self::Eliminations => ("dittoq_eliminations_total", Counter, "Tasks passed straight from a send to a colliding receive."),
            Self::Completed | Self::Dead | Self::Skipped | Self::HandedBack | Self::Cancelled => ("dittoq_tasks_total", Counter, "Tasks that have left the stage, by outcome."),
            Self::Retries => ("dittoq_retries_total", Counter, "Attempts after the first of a task."),
            Self::Hedges => ("dittoq_hedges_total", Counter, "Extra runs started for slow tasks."),
            Self::HedgeWins => ("dittoq_hedge_wins_total", Counter, "Extra runs for slow tasks that committed."),
            Self::DiscardedRuns => ("dittoq_discarded_runs_total", Counter, "Runs that lost to another run of the same task."),
            Self::InFlight => ("dittoq_tasks_in_flight", Gauge, "Tasks that handlers are working on, once for each run."),
            Self::Retrying | Self::Delayed | Self::InPartitions | Self::Held => ("dittoq_tasks_waiting", Gauge, "Tasks of the stage that wait outside its channel, by reason."),
            Self::OldestRun => ("dittoq_oldest_run_seconds", Gauge, "Age of the longest run under way; 0 if there is none."),
            Self::OldestQueued => ("dittoq_oldest_queued_seconds", Gauge, "Time that the oldest queued task has waited; 0 if there is none."),
            Self::Partitions => ("dittoq_partitions", Gauge, "Keys that have tasks waiting in the stage."),
            Self::Paused => ("dittoq_paused", Gauge, "1 while the stage is paused, and otherwise 0."),
            Self::Throttled => ("dittoq_throttled", Gauge, "1 while the stage's rate or a retry_after lets no run start, and otherwise 0."),
            Self::TaskDuration => ("dittoq_task_duration_seconds", Histogram, "Time taken by the run that ended a task."),
            Self::QueueWait => ("dittoq_queue_wait_seconds", Histogram, "Time that a task waited for the run that ended it."),
            Self::AuditOperations => ("dittoq_audit_operations_total", Counter, "Operations that the audit checked."),
            Self::AuditSkipped => ("dittoq_audit_skipped_total", Counter, "Operations that an overloaded audit left unchecked."),
            Self::AuditViolations => ("dittoq_audit_violations_total", Counter, "Breaches of the channel's contract that the audit found."),
        }
    }

    /// The label, and its value, that tells this series from others of its name.
    pub const fn label(self) -> Option<(&'static str, &'static str)> {
        match self {
            Self::Completed => Some(("outcome", "completed")),
            Self::Dead => Some(("outcome", "dead")),
            Self::Skipped => Some(("outcome", "skipped")),
            Self::HandedBack => Some(("outcome", "handed_back")),
            Self::Cancelled => Some(("outcome", "cancelled")),
            Self::Delayed => Some(("reason", "delay")),
            Self::InPartitions => Some(("reason", "partition")),
            Self::Retrying => Some(("reason", "retry")),
            Self::Held => Some(("reason", "held")),
            _ => None,
        }
    }

    /// The value of this gauge for two sources of one channel name.
    pub fn combine(self, one: f64, other: f64) -> f64 {
        match self {
            Self::OldestRun | Self::OldestQueued | Self::ServerDepth => one.max(other),
            Self::Paused | Self::Throttled => one.max(other),
            _ => one + other,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    Counter(u64),
    Gauge(f64),
    Histogram(Box<Distribution>),
}

/// One number of a reading. Counters and histograms are cumulative.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub series: Series,
    pub strategy: Strategy,
    pub value: Value,
}

/// A reading of any kind, as rows.
#[derive(Debug)]
pub(crate) struct Sample {
    pub(super) rows: Vec<Row>,
    /// Whether the source keeps a count for each strategy. If it keeps only one, whatever is new in
    /// that count goes to the strategy of the moment.
    pub(super) split: bool,
}

impl Sample {
    fn new(split: bool) -> Self {
        let rows = Vec::new();
        Self { rows, split }
    }

    /// Marks the depth as that of a server, which other sources may report too.
    #[cfg(feature = "pipeline")]
    pub(super) fn on_server(mut self) -> Self {
        for row in self
            .rows
            .iter_mut()
            .filter(|row| row.series == Series::Depth)
        {
            row.series = Series::ServerDepth;
        }
        self
    }

    fn push<const N: usize>(&mut self, strategy: Strategy, values: [(Series, Value); N]) {
        self.rows.extend(values.map(|(series, value)| Row {
            series,
            strategy,
            value,
        }));
    }
}

impl From<Reading> for Sample {
    fn from(reading: Reading) -> Self {
        use Value::{Counter, Gauge};
        let mut sample = Self::new(true);
        for part in reading.strategies {
            let values = [
                (Series::Sent, Counter(part.stats.sent)),
                (Series::Delivered, Counter(part.stats.delivered)),
                (Series::Duplicates, Counter(part.stats.duplicates)),
                (Series::Depth, Gauge(part.stats.depth as f64)),
                (Series::Eliminations, Counter(part.eliminations)),
                // An alert sees the first violation only as a rise from a zero that was there.
                (Series::AuditOperations, Counter(0)),
                (Series::AuditSkipped, Counter(0)),
                (Series::AuditViolations, Counter(0)),
            ];
            sample.push(part.strategy, values);
        }
        let capacity = reading.capacity.limit();
        let capacity = capacity.map_or(f64::INFINITY, |tasks| tasks as f64);
        let values = [
            (Series::Capacity, Gauge(capacity)),
            (Series::Receivers, Gauge(reading.receivers as f64)),
        ];
        sample.push(reading.strategy, values);
        sample
    }
}

/// A stage's counts since it started.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "pipeline"), allow(dead_code))]
pub(crate) struct StageReading {
    pub strategy: Strategy,
    pub completed: u64,
    pub dead: u64,
    /// Tasks that were not queued, since their key was in flight.
    pub skipped: u64,
    /// Tasks that went back unfinished, to a shutdown's caller or to a server.
    pub handed_back: u64,
    pub cancelled: u64,
    pub retries: u64,
    pub hedges: u64,
    pub hedge_wins: u64,
    pub discarded_runs: u64,
    pub in_flight: u64,
    /// Tasks in backoff.
    pub retrying: u64,
    /// Inputs that are not due yet.
    pub delayed: u64,
    /// Tasks that wait in their partitions, beyond those that count in the channel's depth.
    pub in_partitions: u64,
    /// Pending tasks that are none of those, and are neither in the channel nor running.
    pub held: u64,
    /// The age of the longest run under way, or zero.
    pub oldest_run: Duration,
    pub oldest_queued: Duration,
    pub partitions: u64,
    pub is_paused: bool,
    pub is_throttled: bool,
    pub task_duration: Distribution,
    pub queue_wait: Distribution,
}

impl From<StageReading> for Sample {
    fn from(reading: StageReading) -> Self {
        use Value::{Counter, Gauge, Histogram};
        let mut sample = Self::new(false);
        let values = [
            (Series::Completed, Counter(reading.completed)),
            (Series::Dead, Counter(reading.dead)),
            (Series::Skipped, Counter(reading.skipped)),
            (Series::HandedBack, Counter(reading.handed_back)),
            (Series::Cancelled, Counter(reading.cancelled)),
            (Series::Retries, Counter(reading.retries)),
            (Series::Hedges, Counter(reading.hedges)),
            (Series::HedgeWins, Counter(reading.hedge_wins)),
            (Series::DiscardedRuns, Counter(reading.discarded_runs)),
            (Series::InFlight, Gauge(reading.in_flight as f64)),
            (Series::Retrying, Gauge(reading.retrying as f64)),
            (Series::Delayed, Gauge(reading.delayed as f64)),
            (Series::InPartitions, Gauge(reading.in_partitions as f64)),
            (
                Series::OldestQueued,
                Gauge(reading.oldest_queued.as_secs_f64()),
            ),
            (Series::Partitions, Gauge(reading.partitions as f64)),
            (Series::Paused, Gauge(u8::from(reading.is_paused).into())),
            (
                Series::Throttled,
                Gauge(u8::from(reading.is_throttled).into()),
            ),
            (Series::Held, Gauge(reading.held as f64)),
            (Series::OldestRun, Gauge(reading.oldest_run.as_secs_f64())),
            (
                Series::TaskDuration,
                Histogram(reading.task_duration.into()),
            ),
            (Series::QueueWait, Histogram(reading.queue_wait.into())),
        ];
        sample.push(reading.strategy, values);
        sample
    }
}

impl From<AuditReading> for Sample {
    fn from(reading: AuditReading) -> Self {
        use Value::Counter;
        let mut sample = Self::new(false);
        let values = [
            (Series::AuditOperations, Counter(reading.operations)),
            (Series::AuditSkipped, Counter(reading.skipped)),
            (Series::AuditViolations, Counter(reading.violations)),
        ];
        sample.push(reading.strategy, values);
        sample
    }
}
