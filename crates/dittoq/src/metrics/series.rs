//! The list of all series, each with its name, type, help text and label.

use super::histogram::Distribution;
use crate::Strategy;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MetricType {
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
    /// Returns the name, the type and the help text of the metric.
    #[rustfmt::skip]
    pub const fn description(self) -> (&'static str, MetricType, &'static str) {
        use MetricType::{Counter, Gauge, Histogram};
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

    /// Returns the key and value of the label that tells this series from others with the same
    /// name.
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

    /// Combines the values that two sources with the same channel name report for this gauge.
    pub fn combine(self, one: f64, other: f64) -> f64 {
        match self {
            Self::OldestRun | Self::OldestQueued | Self::ServerDepth => one.max(other),
            Self::Paused | Self::Throttled => one.max(other),
            _ => one + other,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) enum MetricValue {
    Counter(u64),
    Gauge(f64),
    Histogram(Box<Distribution>),
}

/// The value of one series for one strategy. Counters and histograms are cumulative.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub series: Series,
    pub strategy: Strategy,
    pub value: MetricValue,
}
