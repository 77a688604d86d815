//! The metrics of the process's channels, as Rust values and not as text.

use super::registry::read_all;
use super::series::{MetricValue, Row, Series};
use crate::channel::Stats;
use crate::{Capacity, Strategy};

/// The combined metrics of all channels that have the same name. [`channels`] returns these.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChannelSummary {
    /// The name of the channels.
    pub name: String,
    /// The strategy that new tasks go to.
    pub strategy: Strategy,
    /// How many tasks the channels hold before senders wait.
    pub capacity: Capacity,
    /// The counts of the channels, summed over every strategy that they have had.
    pub stats: Stats,
    /// Whether a stage of a pipeline reads one of the channels.
    pub is_stage: bool,
}

/// Returns a summary of every named channel that is alive in this process, sorted by name.
///
/// ```
/// let (tx, _rx) = dittoq::channel("thumbnails").build::<u64>()?;
/// tx.try_send(1)?;
/// let channels = dittoq::metrics::channels();
/// let thumbnails = channels.iter().find(|it| it.name == "thumbnails").expect("it is alive");
/// assert_eq!(thumbnails.stats.depth, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn channels() -> Vec<ChannelSummary> {
    let totals = read_all().aggregator.totals();
    let summaries = totals.iter().map(|(name, rows)| summarize(name, rows));
    summaries.flatten().collect()
}

/// Returns `None` if no channel of this name is alive. Only a live channel reports a capacity, and
/// it labels that with its current strategy.
fn summarize(name: &str, rows: &[Row]) -> Option<ChannelSummary> {
    let of = |series| rows.iter().filter(move |row| row.series == series);
    let is_live = |row: &&Row| matches!(row.value, MetricValue::Gauge(tasks) if tasks > 0.0);
    let strategy = of(Series::Capacity).find(is_live)?.strategy;
    let total = |series| {
        let numbers = of(series).map(|row| match row.value {
            MetricValue::Counter(count) => count,
            MetricValue::Gauge(level) => level as u64,
            MetricValue::Histogram(_) => 0,
        });
        numbers.fold(0, u64::saturating_add)
    };
    let limit = Some(total(Series::Capacity)).filter(|it| *it < u64::MAX);
    let capacity = limit.and_then(|it| Capacity::bounded(it.try_into().ok()?));
    Some(ChannelSummary {
        name: name.to_owned(),
        strategy,
        capacity: capacity.unwrap_or(Capacity::Unbounded),
        stats: Stats {
            sent: total(Series::Sent),
            delivered: total(Series::Delivered),
            duplicates: total(Series::Duplicates),
            depth: total(Series::Depth),
        },
        is_stage: of(Series::InFlight).next().is_some(),
    })
}
