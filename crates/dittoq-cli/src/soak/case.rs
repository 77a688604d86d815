//! The results of a soak for each pair of a strategy and a recorder.

use std::path::Path;
use std::time::Duration;

use dittoq::Strategy;
use dittoq::audit::{Recorder, Verdict, Violation};
use indicatif::HumanCount;

use super::round::{Failure, Outcome, RoundPlan};
use crate::table::Table;

#[derive(Debug)]
pub struct Case {
    pub strategy: Strategy,
    pub recorder: Recorder,
    pub time: Duration,
    total: Outcome,
    last_plan: Option<RoundPlan>,
}

impl Case {
    pub fn new(strategy: Strategy, recorder: Recorder) -> Self {
        Self {
            strategy,
            recorder,
            time: Duration::ZERO,
            total: Outcome::default(),
            last_plan: None,
        }
    }

    pub fn add(&mut self, plan: RoundPlan, outcome: Outcome, time: Duration) {
        self.time += time;
        self.last_plan = Some(plan);
        self.total.checked += outcome.checked;
        self.total.skipped += outcome.skipped;
        self.total.duplicates += outcome.duplicates;
        self.total.cancelled += outcome.cancelled;
        self.total.failure = outcome.failure;
    }

    pub fn has_failed(&self) -> bool {
        self.total.failure.is_some()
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
            match (&self.total.failure, self.total.checked) {
                (Some(_), _) => "VIOLATED".to_owned(),
                (None, 0) => "not checked".to_owned(),
                (None, _) => Verdict::PresumedCorrect.to_string(),
            },
        ]
    }
}

pub fn checked(cases: &[Case]) -> u64 {
    cases.iter().map(|case| case.total.checked).sum()
}

/// Returns the table with its conclusion, and whether the soak passed. Saves the witness of a
/// violation at `witness`.
pub fn report(cases: &[Case], witness: &Path) -> (String, bool) {
    let header = [
        "strategy",
        "recorder",
        "checked",
        "skipped",
        "duplicates",
        "cancelled",
        "verdict",
    ];
    let table = Table::new(header, cases.iter().map(Case::row));
    let describe_failure = |case: &Case| {
        let finding = match case.total.failure.as_ref()? {
            Failure::Violation(violation) => format!("{violation}\n{}", save(violation, witness)),
            Failure::Other(text) => text.clone(),
        };
        Some(format!("Violated on {}:\n{finding}", case.last_plan?))
    };
    match cases.iter().find_map(describe_failure) {
        Some(failure) => (format!("{table}\n{failure}\n"), false),
        None => {
            let checked = HumanCount(checked(cases));
            let conclusion = format!("No violation in {checked} checked operations.");
            (format!("{table}\n{conclusion}\n"), true)
        }
    }
}

/// Saves the witness, and returns instructions for confirming it. If it cannot be saved, the text
/// includes the witness itself, since the violation may never recur.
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

    /// Returns a failed case. No real strategy fails, so the violation comes from a broken queue.
    fn failed_case() -> (Case, Violation) {
        let queue = Audited::builder("mutant", Model::QUEUE.exact()).build(AlwaysEmpty);
        queue.put(());
        Collection::<()>::take(&queue);
        let Verdict::Violated(violation) = queue.audit().verdict() else {
            panic!("the mutant passed");
        };
        let mut case = Case::new(Strategy::LockFree, Recorder::Counter);
        let plan = RoundPlan::random(case.strategy, case.recorder, 2, Duration::ZERO);
        let outcome = Failure::Violation(violation.clone()).into();
        case.add(plan, outcome, Duration::ZERO);
        (case, violation)
    }

    #[test]
    fn a_violation_fails_the_soak_and_leaves_its_witness() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("my witness");
        let (case, violation) = failed_case();
        let (text, passed) = report(&[case], &path);
        assert!(!passed && text.contains("VIOLATED"), "{text}");
        let command = format!("--exact --timeline witness.svg -- '{}'", path.display());
        assert!(text.contains(&command), "{text}");
        assert_eq!(std::fs::read_to_string(path).unwrap(), violation.history());
    }

    #[test]
    fn a_witness_that_cannot_be_saved_is_printed() {
        let folder = tempfile::tempdir().unwrap();
        let (case, violation) = failed_case();
        let (text, _) = report(&[case], &folder.path().join("gone/witness"));
        assert!(text.contains(&violation.history()), "{text}");
    }
}
