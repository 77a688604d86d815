//! The totals of each channel name, over all the sources that have had it.
//!
//! A source reports cumulative counts. The ledger remembers the highest that it has seen of each
//! and adds only the rise to the name's total. So a total never falls: not when readings arrive out
//! of order, nor when a source ends, nor when another takes its name.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::series::{Row, Sample, Series, Value};
use crate::Strategy;

/// How many names without a live source keep their totals. The longest gone is forgotten first.
pub(super) const KEPT_NAMES: usize = 1024;

/// Reads a source, unless it is being dropped.
pub(super) type Probe = Arc<dyn Fn() -> Option<Sample> + Send + Sync>;

pub(super) struct Ledger {
    /// Numbers sources and retirements.
    clock: u64,
    sources: BTreeMap<u64, Account>,
    names: BTreeMap<Arc<str>, Name>,
    /// The names without a source, by when they lost their last.
    retired: BTreeMap<u64, Arc<str>>,
}

struct Account {
    name: Arc<str>,
    probe: Probe,
    /// The highest counts and the latest gauges.
    seen: Vec<Row>,
}

#[derive(Default)]
struct Name {
    sources: usize,
    retired_at: u64,
    /// Gauges stay at zero here: they are combined over the live sources when asked for.
    totals: Vec<Row>,
    /// What the facade has been given of each histogram.
    published: Vec<Row>,
}

/// The value of `series` and `strategy` (or of any strategy) in `rows`, begun at zero if it is new.
fn cell<'a>(rows: &'a mut Vec<Row>, like: &Row, any_strategy: bool) -> &'a mut Row {
    let matches =
        |row: &Row| row.series == like.series && (any_strategy || row.strategy == like.strategy);
    let index = rows.iter().position(matches).unwrap_or_else(|| {
        let value = match like.value {
            Value::Counter(_) => Value::Counter(0),
            Value::Gauge(_) => Value::Gauge(0.0),
            Value::Histogram(_) => Value::Histogram(Box::default()),
        };
        rows.push(Row { value, ..*like });
        rows.len() - 1
    });
    &mut rows[index]
}

/// Makes the depth include the tasks on a server, once however many sources report them.
fn add_server_depth(rows: &mut Vec<Row>) {
    let on_server = rows.iter().filter(|row| row.series == Series::ServerDepth);
    for mut part in Vec::from_iter(on_server.cloned()) {
        part.series = Series::Depth;
        if let Value::Gauge(tasks) = part.value
            && let Value::Gauge(depth) = &mut cell(rows, &part, false).value
        {
            *depth += tasks;
        }
    }
}

impl Ledger {
    pub const fn new() -> Self {
        Self {
            clock: 0,
            sources: BTreeMap::new(),
            names: BTreeMap::new(),
            retired: BTreeMap::new(),
        }
    }

    pub fn open(&mut self, name: &str, probe: Probe) -> u64 {
        let name: Arc<str> = name.into();
        let entry = self.names.entry(name.clone()).or_default();
        entry.sources += 1;
        self.retired.remove(&entry.retired_at);
        self.clock += 1;
        let seen = Vec::new();
        let account = Account { name, probe, seen };
        self.sources.insert(self.clock, account);
        self.clock
    }

    pub fn close(&mut self, id: u64) {
        let Some(Account { name, .. }) = self.sources.remove(&id) else {
            return;
        };
        let Some(entry) = self.names.get_mut(&name) else {
            return;
        };
        entry.sources -= 1;
        if entry.sources == 0 {
            self.clock += 1;
            entry.retired_at = self.clock;
            self.retired.insert(self.clock, name);
        }
        if self.retired.len() > KEPT_NAMES
            && let Some((_, oldest)) = self.retired.pop_first()
        {
            self.names.remove(&oldest);
        }
    }

    pub fn has_sources(&self) -> bool {
        !self.sources.is_empty()
    }

    pub fn probe(&self, id: u64) -> Option<Probe> {
        self.sources.get(&id).map(|account| account.probe.clone())
    }

    #[cfg(feature = "pipeline")]
    pub fn names(&self) -> Vec<Arc<str>> {
        self.names.keys().cloned().collect()
    }

    pub fn ids(&self) -> Vec<u64> {
        self.sources.keys().copied().collect()
    }

    /// Takes in a reading of source `id`, unless that has closed.
    pub fn enter(&mut self, id: u64, sample: Sample) {
        let Some(account) = self.sources.get_mut(&id) else {
            return;
        };
        let Some(name) = self.names.get_mut(&account.name) else {
            return;
        };
        // A gauge leaves the label of a strategy that the source has left.
        let is_gauge = |row: &Row| matches!(row.value, Value::Gauge(_));
        account.seen.retain(|row| !is_gauge(row));
        for row in sample.rows {
            let seen = cell(&mut account.seen, &row, !sample.split);
            let total = cell(&mut name.totals, &row, false);
            match (row.value, &mut seen.value, &mut total.value) {
                (Value::Counter(now), Value::Counter(seen), Value::Counter(total)) => {
                    *total += now.saturating_sub(*seen);
                    *seen = now.max(*seen);
                }
                (Value::Histogram(now), Value::Histogram(seen), Value::Histogram(total)) => {
                    total.add(&seen.advance(&now));
                }
                (gauge, seen, _) => *seen = gauge,
            }
        }
    }

    /// Every series of every name.
    pub fn totals(&self) -> Totals {
        let names = self.names.iter();
        let mut totals: Totals = names
            .map(|(name, entry)| (name.clone(), entry.totals.clone()))
            .collect();
        for account in self.sources.values() {
            let rows = totals.entry(account.name.clone()).or_default();
            for row in &account.seen {
                if let Value::Gauge(part) = row.value
                    && let Value::Gauge(whole) = &mut cell(rows, row, false).value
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

    /// As [`totals`](Self::totals), but a histogram holds only what no earlier call gave out.
    pub fn unpublished(&mut self) -> Totals {
        let mut totals = self.totals();
        for (rows, name) in totals.values_mut().zip(self.names.values_mut()) {
            let is_histogram = |row: &&mut Row| matches!(row.value, Value::Histogram(_));
            for row in rows.iter_mut().filter(is_histogram) {
                if let Value::Histogram(given) = &mut cell(&mut name.published, row, false).value
                    && let Value::Histogram(total) = &mut row.value
                {
                    **total = given.advance(total);
                }
            }
        }
        totals
    }
}

/// The rows of each channel name.
pub(super) type Totals = BTreeMap<Arc<str>, Vec<Row>>;

/// The rows of `totals` with their names, those of one series together.
pub(super) fn by_series(totals: &Totals) -> Vec<(Series, &str, Strategy, &Value)> {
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
    use crate::metrics::StageReading;

    #[test]
    fn a_stage_books_each_task_once_despite_swaps_and_late_readings() {
        use Strategy::{LockFree, SetArray};
        let mut ledger = Ledger::new();
        let id = ledger.open("stage", Arc::new(|| None));
        for (strategy, completed) in [(SetArray, 5), (LockFree, 8), (SetArray, 6), (LockFree, 9)] {
            let reading = StageReading {
                strategy,
                completed,
                ..StageReading::default()
            };
            ledger.enter(id, reading.into());
        }
        let totals = ledger.totals();
        let completed = totals["stage"]
            .iter()
            .filter_map(|row| match (row.series, &row.value) {
                (Series::Completed, Value::Counter(total)) => Some((row.strategy, *total)),
                _ => None,
            });
        assert_eq!(Vec::from_iter(completed), [(SetArray, 5), (LockFree, 4)]);
    }

    #[test]
    fn stages_of_one_name_add_their_tasks_and_show_the_older_run() {
        let mut ledger = Ledger::new();
        for seconds in [90, 30] {
            let reading = StageReading {
                skipped: 1,
                handed_back: 2,
                retrying: 3,
                held: 4,
                oldest_run: std::time::Duration::from_secs(seconds),
                ..StageReading::default()
            };
            let id = ledger.open("twins", Arc::new(|| None));
            ledger.enter(id, reading.into());
        }
        let text = text_of(&ledger);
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

    fn text_of(ledger: &Ledger) -> String {
        let mut text = String::new();
        crate::metrics::text::write(&mut text, &ledger.totals()).unwrap();
        text
    }
}
