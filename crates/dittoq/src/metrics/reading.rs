//! Converts the readings of channels, stages and auditors to rows of series.

use std::time::Duration;

use super::histogram::Distribution;
use super::series::{MetricValue, Row, Series};
use crate::Strategy;
use crate::audit::AuditReading;
use crate::channel::Reading;

/// A reading of any kind of source, as rows.
#[derive(Debug)]
pub(crate) struct SourceReading {
    pub(super) rows: Vec<Row>,
    /// Whether the source keeps a separate count for each strategy. If it keeps only one count, any
    /// increase in that count is attributed to the source's current strategy.
    pub(super) is_per_strategy: bool,
}

impl SourceReading {
    fn new(is_per_strategy: bool) -> Self {
        let rows = Vec::new();
        Self {
            rows,
            is_per_strategy,
        }
    }

    /// Marks the depth as that of a server, which other sources may report too.
    #[cfg(feature = "pipeline")]
    pub(super) fn with_depth_on_server(mut self) -> Self {
        for row in self
            .rows
            .iter_mut()
            .filter(|row| row.series == Series::Depth)
        {
            row.series = Series::ServerDepth;
        }
        self
    }

    fn push<const N: usize>(&mut self, strategy: Strategy, values: [(Series, MetricValue); N]) {
        self.rows.extend(values.map(|(series, value)| Row {
            series,
            strategy,
            value,
        }));
    }
}

impl From<Reading> for SourceReading {
    fn from(reading: Reading) -> Self {
        use MetricValue::{Counter, Gauge};
        let mut converted = Self::new(true);
        for part in reading.strategies {
            let values = [
                (Series::Sent, Counter(part.stats.sent)),
                (Series::Delivered, Counter(part.stats.delivered)),
                (Series::Duplicates, Counter(part.stats.duplicates)),
                (Series::Depth, Gauge(part.stats.depth as f64)),
                (Series::Eliminations, Counter(part.eliminations)),
                // An alert can see the first violation only as an increase, so the series must
                // already exist at zero.
                (Series::AuditOperations, Counter(0)),
                (Series::AuditSkipped, Counter(0)),
                (Series::AuditViolations, Counter(0)),
            ];
            converted.push(part.strategy, values);
        }
        let capacity = reading.capacity.limit();
        let capacity = capacity.map_or(f64::INFINITY, |tasks| tasks as f64);
        let values = [
            (Series::Capacity, Gauge(capacity)),
            (Series::Receivers, Gauge(reading.receivers as f64)),
        ];
        converted.push(reading.strategy, values);
        converted
    }
}

/// A stage's counts since it started.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "pipeline"), allow(dead_code))]
pub(crate) struct StageReading {
    pub strategy: Strategy,
    pub completed: u64,
    pub dead: u64,
    /// How many tasks were not queued, because a task with their key was in flight.
    pub skipped: u64,
    /// How many tasks were handed back unfinished, to the caller of a shutdown or to a server.
    pub handed_back: u64,
    pub cancelled: u64,
    pub retries: u64,
    pub hedges: u64,
    pub hedge_wins: u64,
    pub discarded_runs: u64,
    pub in_flight: u64,
    /// How many tasks are waiting for a retry.
    pub retrying: u64,
    /// How many inputs are not due yet.
    pub delayed: u64,
    /// How many tasks wait in their partitions, apart from those that count in the channel's depth.
    pub in_partitions: u64,
    /// How many pending tasks are in none of the three counts above, and are neither in the channel
    /// nor running.
    pub held: u64,
    /// The age of the oldest run in progress, or zero if there is none.
    pub oldest_run: Duration,
    pub oldest_queued: Duration,
    pub partitions: u64,
    pub is_paused: bool,
    pub is_throttled: bool,
    pub task_duration: Distribution,
    pub queue_wait: Distribution,
}

impl From<StageReading> for SourceReading {
    fn from(reading: StageReading) -> Self {
        use MetricValue::{Counter, Gauge, Histogram};
        let mut converted = Self::new(false);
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
        converted.push(reading.strategy, values);
        converted
    }
}

impl From<AuditReading> for SourceReading {
    fn from(reading: AuditReading) -> Self {
        use MetricValue::Counter;
        let mut converted = Self::new(false);
        let values = [
            (Series::AuditOperations, Counter(reading.operations)),
            (Series::AuditSkipped, Counter(reading.skipped)),
            (Series::AuditViolations, Counter(reading.violations)),
        ];
        converted.push(reading.strategy, values);
        converted
    }
}
