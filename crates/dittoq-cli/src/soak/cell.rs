//! What a soak has found for each strategy and recorder.

use std::path::Path;
use std::time::Duration;

use dittoq::Strategy;
use dittoq::audit::{Recorder, Verdict, Violation};
use indicatif::HumanCount;

use super::episode::{Outcome, Plan};
use crate::trial::Table;

#[derive(Debug)]
pub enum Fault {
    Violation(Violation),
    /// What no history shows: a damaged task, a wrong count, a panic or a hang.
    Other(String),
}

#[derive(Debug)]
pub struct Cell {
    pub strategy: Strategy,
    pub recorder: Recorder,
    pub time: Duration,
    total: Outcome,
    last_plan: Option<Plan>,
}

impl Cell {
    pub fn new(strategy: Strategy, recorder: Recorder) -> Self {
        Self {
            strategy,
            recorder,
            time: Duration::ZERO,
            total: Outcome::default(),
            last_plan: None,
        }
    }

    pub fn add(&mut self, plan: Plan, outcome: Outcome, time: Duration) {
        self.time += time;
        self.last_plan = Some(plan);
        self.total.checked += outcome.checked;
        self.total.skipped += outcome.skipped;
        self.total.duplicates += outcome.duplicates;
        self.total.cancelled += outcome.cancelled;
        self.total.fault = outcome.fault;
    }

    pub fn has_failed(&self) -> bool {
        self.total.fault.is_some()
    }

    fn row(&self) -> [String; 7] {
        let count = |count| HumanCount(count).to_string();
        [
            self.strategy.to_string(),
            self.recorder.to_string(),
            count(self.total.checked),
            count(self.total.skipped),
            count(self.total.duplicates),
            count(self.total.cancelled),
            match (&self.total.fault, self.total.checked) {
                (Some(_), _) => "VIOLATED".to_owned(),
                (None, 0) => "not checked".to_owned(),
                (None, _) => Verdict::PresumedCorrect.to_string(),
            },
        ]
    }
}

pub fn checked(cells: &[Cell]) -> u64 {
    cells.iter().map(|cell| cell.total.checked).sum()
}

/// The table and the conclusion, and whether nothing was found. It saves the witness, if any.
pub fn report(cells: &[Cell], witness: &Path) -> (String, bool) {
    let header = [
        "strategy",
        "recorder",
        "checked",
        "skipped",
        "duplicates",
        "cancelled",
        "verdict",
    ];
    let table = Table::new(header, cells.iter().map(Cell::row));
    let failure = |cell: &Cell| {
        let finding = match cell.total.fault.as_ref()? {
            Fault::Violation(violation) => format!("{violation}\n{}", save(violation, witness)),
            Fault::Other(text) => text.clone(),
        };
        Some(format!("Violated on {}:\n{finding}", cell.last_plan?))
    };
    match cells.iter().find_map(failure) {
        Some(failure) => (format!("{table}\n{failure}\n"), false),
        None => {
            let checked = HumanCount(checked(cells));
            let conclusion = format!("No violation in {checked} checked operations.");
            (format!("{table}\n{conclusion}\n"), true)
        }
    }
}

/// Says how to confirm the witness. One that cannot be saved is printed, as it may never recur.
fn save(violation: &Violation, path: &Path) -> String {
    let name = path.to_string_lossy();
    if let Err(error) = violation.save(path) {
        let history = violation.history();
        return format!("Cannot save the witness to {name}: {error}. Here it is:\n{history}");
    }
    let model = violation.model();
    format!(
        "The witness is saved. To confirm and draw it:\n  \
         dittoq check --model {}{} --timeline witness.svg -- {}",
        model.name(),
        if model.is_exact() { " --exact" } else { "" },
        shlex::try_quote(&name).unwrap_or_else(|_| name.clone()),
    )
}

#[cfg(test)]
mod tests {
    use dittoq::audit::{Audited, Collection, Model};
    use dittoq_testkit::mutants::AlwaysEmpty;

    use super::*;

    /// No real strategy fails, so the violation is a mutant's.
    fn failed_cell() -> (Cell, Violation) {
        let queue = Audited::builder("mutant", Model::QUEUE.exact()).build(AlwaysEmpty);
        queue.put(());
        Collection::<()>::take(&queue);
        let Verdict::Violated(violation) = queue.audit().verdict() else {
            panic!("the mutant passed");
        };
        let mut cell = Cell::new(Strategy::LockFree, Recorder::Counter);
        let plan = Plan::random(cell.strategy, cell.recorder, 2, Duration::ZERO);
        let outcome = Fault::Violation(violation.clone()).into();
        cell.add(plan, outcome, Duration::ZERO);
        (cell, violation)
    }

    #[test]
    fn a_violation_fails_the_soak_and_leaves_its_witness() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("my witness");
        let (cell, violation) = failed_cell();
        let (text, passed) = report(&[cell], &path);
        assert!(!passed && text.contains("VIOLATED"), "{text}");
        let command = format!("--exact --timeline witness.svg -- '{}'", path.display());
        assert!(text.contains(&command), "{text}");
        assert_eq!(std::fs::read_to_string(path).unwrap(), violation.history());
    }

    #[test]
    fn a_witness_that_cannot_be_saved_is_printed() {
        let folder = tempfile::tempdir().unwrap();
        let (cell, violation) = failed_cell();
        let (text, _) = report(&[cell], &folder.path().join("gone/witness"));
        assert!(text.contains(&violation.history()), "{text}");
    }
}
