//! Adds up the readings of all sources that have, or have had, the same channel name.
//!
//! A *source* is a channel, a stage, a store or an auditor, and it reports cumulative counts. The
//! aggregator remembers the highest value that it has seen of each count, and adds only the
//! increase to the name's total. So a total never falls, even if readings arrive out of order, a
//! source ends, or another source takes its name.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::reading::SourceReading;
use super::series::{MetricValue, Row, Series};
use crate::Strategy;

/// How many names that have no live source keep their totals. Beyond this number, the name that
/// lost its last source first is forgotten.
const MAX_RETIRED_NAMES: usize = 1024;

/// A function that reads a source. It returns `None` if the source is being dropped.
pub(super) type SourceReader = Arc<dyn Fn() -> Option<SourceReading> + Send + Sync>;

pub(super) struct Aggregator {
    /// A counter that gives each source its id, and each retired name its position in `retired`.
    sequence: u64,
    sources: BTreeMap<u64, SourceState>,
    names: BTreeMap<Arc<str>, NameState>,
    /// The names that have no source, in the order in which they lost their last one.
    retired: BTreeMap<u64, Arc<str>>,
}

struct SourceState {
    name: Arc<str>,
    reader: SourceReader,
    /// The highest value seen of each counter and histogram, and the latest value of each gauge.
    seen: Vec<Row>,
}

#[derive(Default)]
struct NameState {
    sources: usize,
    retired_at: u64,
    /// The gauges stay at zero here. [`Aggregator::totals`] computes them from the live sources.
    totals: Vec<Row>,
    /// The part of each histogram that has already been published to the `metrics` facade.
    published: Vec<Row>,
}

/// Returns the row with the series and strategy of `template`, and inserts one with a value of zero
/// if there is none. If `any_strategy` is set, only the series has to match.
fn find_or_insert<'a>(rows: &'a mut Vec<Row>, template: &Row, any_strategy: bool) -> &'a mut Row {
    let matches = |row: &Row| {
        row.series == template.series && (any_strategy || row.strategy == template.strategy)
    };
    let index = rows.iter().position(matches).unwrap_or_else(|| {
        let value = match template.value {
            MetricValue::Counter(_) => MetricValue::Counter(0),
            MetricValue::Gauge(_) => MetricValue::Gauge(0.0),
            MetricValue::Histogram(_) => MetricValue::Histogram(Box::default()),
        };
        rows.push(Row { value, ..*template });
        rows.len() - 1
    });
    &mut rows[index]
}

/// Adds the tasks on a server to the depth. They count once, however many sources report them.
fn add_server_depth(rows: &mut Vec<Row>) {
    let on_server = rows.iter().filter(|row| row.series == Series::ServerDepth);
    for mut part in Vec::from_iter(on_server.cloned()) {
        part.series = Series::Depth;
        if let MetricValue::Gauge(tasks) = part.value
            && let MetricValue::Gauge(depth) = &mut find_or_insert(rows, &part, false).value
        {
            *depth += tasks;
        }
    }
}

impl Aggregator {
    pub const fn new() -> Self {
        Self {
            sequence: 0,
            sources: BTreeMap::new(),
            names: BTreeMap::new(),
            retired: BTreeMap::new(),
        }
    }

    /// Adds a source under the channel name `name`, and returns its id.
    pub fn add_source(&mut self, name: &str, reader: SourceReader) -> u64 {
        let name: Arc<str> = name.into();
        let entry = self.names.entry(name.clone()).or_default();
        entry.sources += 1;
        self.retired.remove(&entry.retired_at);
        self.sequence += 1;
        let seen = Vec::new();
        let source = SourceState { name, reader, seen };
        self.sources.insert(self.sequence, source);
        self.sequence
    }

    /// Removes a source. Its counts stay in the name's totals, and its gauges are dropped.
    pub fn remove_source(&mut self, id: u64) {
        let Some(SourceState { name, .. }) = self.sources.remove(&id) else {
            return;
        };
        let Some(entry) = self.names.get_mut(&name) else {
            return;
        };
        entry.sources -= 1;
        if entry.sources == 0 {
            self.sequence += 1;
            entry.retired_at = self.sequence;
            self.retired.insert(self.sequence, name);
        }
        if self.retired.len() > MAX_RETIRED_NAMES
            && let Some((_, oldest)) = self.retired.pop_first()
        {
            self.names.remove(&oldest);
        }
    }

    pub fn has_sources(&self) -> bool {
        !self.sources.is_empty()
    }

    pub fn reader(&self, id: u64) -> Option<SourceReader> {
        self.sources.get(&id).map(|source| source.reader.clone())
    }

    #[cfg(feature = "pipeline")]
    pub fn names(&self) -> Vec<Arc<str>> {
        self.names.keys().cloned().collect()
    }

    pub fn source_ids(&self) -> Vec<u64> {
        self.sources.keys().copied().collect()
    }

    /// Records a reading of source `id`, unless that source has been removed.
    pub fn record(&mut self, id: u64, reading: SourceReading) {
        use MetricValue::{Counter, Gauge, Histogram};
        let Some(source) = self.sources.get_mut(&id) else {
            return;
        };
        let Some(name) = self.names.get_mut(&source.name) else {
            return;
        };
        // The old gauges are dropped, so that none stays under a strategy that the source no longer
        // uses.
        let is_gauge = |row: &Row| matches!(row.value, Gauge(_));
        source.seen.retain(|row| !is_gauge(row));
        for row in reading.rows {
            let seen = find_or_insert(&mut source.seen, &row, !reading.is_per_strategy);
            let total = find_or_insert(&mut name.totals, &row, false);
            match (row.value, &mut seen.value, &mut total.value) {
                (Counter(now), Counter(seen), Counter(total)) => {
                    *total += now.saturating_sub(*seen);
                    *seen = now.max(*seen);
                }
                (Histogram(now), Histogram(seen), Histogram(total)) => {
                    total.add(&seen.advance_to(&now));
                }
                (gauge, seen, _) => *seen = gauge,
            }
        }
    }

    /// Returns the current value of every series of every name.
    pub fn totals(&self) -> Totals {
        let names = self.names.iter();
        let mut totals: Totals = names
            .map(|(name, entry)| (name.clone(), entry.totals.clone()))
            .collect();
        for source in self.sources.values() {
            let rows = totals.entry(source.name.clone()).or_default();
            for row in &source.seen {
                if let MetricValue::Gauge(part) = row.value
                    && let MetricValue::Gauge(whole) = &mut find_or_insert(rows, row, false).value
                {
                    *whole = row.series.combine(*whole, part);
                }
            }
        }
        for rows in totals.values_mut() {
            add_server_depth(rows);
        }
        totals
    }

    /// Returns the same as [`totals`](Self::totals), except that each histogram holds only what no
    /// earlier call of this method has returned.
    pub fn unpublished(&mut self) -> Totals {
        let mut totals = self.totals();
        for (rows, name) in totals.values_mut().zip(self.names.values_mut()) {
            let is_histogram = |row: &&mut Row| matches!(row.value, MetricValue::Histogram(_));
            for row in rows.iter_mut().filter(is_histogram) {
                if let MetricValue::Histogram(published) =
                    &mut find_or_insert(&mut name.published, row, false).value
                    && let MetricValue::Histogram(total) = &mut row.value
                {
                    **total = published.advance_to(total);
                }
            }
        }
        totals
    }
}

/// The rows of each channel name.
pub(super) type Totals = BTreeMap<Arc<str>, Vec<Row>>;

/// Returns the rows of `totals` with their channel names, sorted by series.
pub(super) fn by_series(totals: &Totals) -> Vec<(Series, &str, Strategy, &MetricValue)> {
    let mut all = Vec::new();
    for (name, rows) in totals {
        all.extend(
            rows.iter()
                .map(|it| (it.series, &**name, it.strategy, &it.value)),
        );
    }
    all.sort_by_key(|(series, ..)| *series);
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::reading::StageReading;

    #[test]
    fn a_stage_counts_each_task_once_despite_swaps_and_late_readings() {
        use Strategy::{LockFree, SetArray};
        let mut aggregator = Aggregator::new();
        let id = aggregator.add_source("stage", Arc::new(|| None));
        for (strategy, completed) in [(SetArray, 5), (LockFree, 8), (SetArray, 6), (LockFree, 9)] {
            let reading = StageReading {
                strategy,
                completed,
                ..StageReading::default()
            };
            aggregator.record(id, reading.into());
        }
        let totals = aggregator.totals();
        let completed = totals["stage"]
            .iter()
            .filter_map(|row| match (row.series, &row.value) {
                (Series::Completed, MetricValue::Counter(total)) => Some((row.strategy, *total)),
                _ => None,
            });
        assert_eq!(Vec::from_iter(completed), [(SetArray, 5), (LockFree, 4)]);
    }

    #[test]
    fn stages_of_one_name_add_their_tasks_and_show_the_older_run() {
        let mut aggregator = Aggregator::new();
        for seconds in [90, 30] {
            let reading = StageReading {
                skipped: 1,
                handed_back: 2,
                retrying: 3,
                held: 4,
                oldest_run: std::time::Duration::from_secs(seconds),
                ..StageReading::default()
            };
            let id = aggregator.add_source("twins", Arc::new(|| None));
            aggregator.record(id, reading.into());
        }
        let text = text_of(&aggregator);
        for (name, rest) in [
            ("tasks_total", r#",outcome="skipped"} 2"#),
            ("tasks_total", r#",outcome="handed_back"} 4"#),
            ("tasks_waiting", r#",reason="retry"} 6"#),
            ("tasks_waiting", r#",reason="held"} 8"#),
            ("oldest_run_seconds", "} 90"),
        ] {
            let line = format!(r#"dittoq_{name}{{channel="twins",strategy="set-array"{rest}"#);
            assert!(text.lines().any(|it| it == line), "{line} in:\n{text}");
        }
    }

    fn text_of(aggregator: &Aggregator) -> String {
        let mut text = String::new();
        crate::metrics::text::write(&mut text, &aggregator.totals()).unwrap();
        text
    }
}
