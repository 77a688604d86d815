//! The table of results, and the winner's config lines.

use dittoq::{Capacity, Order, Strategy};
use dittoq_load::Measurement;
use indicatif::HumanCount;

use crate::table::Table;

/// The measurements of one strategy.
#[derive(Debug)]
pub struct Entry {
    pub strategy: Strategy,
    /// The number of tasks in each pass.
    pub tasks: u64,
    /// The rate of each measurement in distinct tasks a second, in ascending order.
    rates: Vec<f64>,
    total: Measurement,
}

impl Entry {
    pub fn new(strategy: Strategy, tasks: u64) -> Self {
        Self {
            strategy,
            tasks,
            rates: Vec::new(),
            total: Measurement::default(),
        }
    }

    pub fn add(&mut self, measurement: Measurement) {
        self.rates.push(measurement.per_second());
        self.rates.sort_by(f64::total_cmp);
        self.total = self.total.plus(measurement);
    }

    /// Returns the lowest, the median and the highest rate.
    fn range(&self) -> [f64; 3] {
        let last = self.rates.len() - 1;
        let median = self.rates[last / 2].midpoint(self.rates[last.div_ceil(2)]);
        [self.rates[0], median, self.rates[last]]
    }

    fn row(&self, best: f64) -> [String; 6] {
        let [slowest, median, fastest] = self.range();
        let share = self.total.duplicates as f64 / self.total.tasks as f64;
        [
            self.strategy.to_string(),
            HumanCount(median.round() as u64).to_string(),
            format!("±{:.0}%", 50.0 * (fastest - slowest) / median),
            format!("{:.2}", median / best),
            match self.strategy.may_duplicate() {
                true => format!("{:.2}%", 100.0 * share),
                false => "never".to_owned(),
            },
            order(self.strategy).to_owned(),
        ]
    }
}

fn order(strategy: Strategy) -> &'static str {
    match strategy.order() {
        Order::Fifo => "oldest first",
        Order::Lifo => "newest first",
        _ => "roughly oldest first",
    }
}

/// Returns the table and the config lines. There must be at least one entry, and each entry must
/// have a measurement.
pub fn report(mut entries: Vec<Entry>, capacity: Capacity) -> String {
    entries.sort_by(|one, other| other.range()[1].total_cmp(&one.range()[1]));
    let (winner, [slowest, best, _]) = (entries[0].strategy, entries[0].range());
    let header = [
        "strategy",
        "tasks/s",
        "spread",
        "of best",
        "duplicates",
        "order",
    ];
    let table = Table::new(header, entries.iter().map(|entry| entry.row(best)));

    let rivals = entries[1..].iter().filter(|it| it.range()[2] >= slowest);
    let rivals: Vec<_> = rivals.map(|entry| entry.strategy.name()).collect();
    let close_note = match rivals.join(", ") {
        names if names.is_empty() => names,
        names => format!("Too close to tell from the winner: {names}.\n\n"),
    };
    let duplicates_note = match winner.may_duplicate() {
        true => "overlapping receives may get the same task",
        false => "no duplicates",
    };
    let capacity = (capacity.limit()).map_or("\"unbounded\"".to_owned(), |it| it.to_string());
    format!(
        "{table}\n{close_note}[defaults] # or [channels.NAME]\n\
         strategy = \"{winner}\" # {}; {duplicates_note}\ncapacity = {capacity}\n",
        order(winner)
    )
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn entry(strategy: Strategy, millis: [u64; 3]) -> Entry {
        let mut entry = Entry::new(strategy, 1000);
        for elapsed in millis.map(Duration::from_millis) {
            entry.add(Measurement {
                tasks: 1000,
                duplicates: 5,
                elapsed,
            });
        }
        entry
    }

    #[test]
    fn the_best_median_wins_and_overlapping_rivals_are_named() {
        let entries = vec![
            entry(Strategy::LockFree, [500, 400, 250]),
            entry(Strategy::Crossbeam, [50, 200, 250]),
            entry(Strategy::SetQueue, [125, 100, 100]),
        ];
        let expected = r#"strategy   tasks/s  spread  of best  duplicates  order
set-queue   10,000    ±10%     1.00       0.50%  oldest first
crossbeam    5,000   ±160%     0.50       never  oldest first
lock-free    2,500    ±40%     0.25       never  oldest first

Too close to tell from the winner: crossbeam.

[defaults] # or [channels.NAME]
strategy = "set-queue" # oldest first; overlapping receives may get the same task
capacity = "unbounded"
"#;
        assert_eq!(report(entries, Capacity::Unbounded), expected);
    }
}
