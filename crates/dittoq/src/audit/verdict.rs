//! The results of an audit: its counts, its verdict, and the violation that it may have found.

use std::fs::File;
use std::path::Path;
use std::{fmt, io};

use dittoq_check::{Call, Model, Witness, check, format, timeline};

use super::contract::Contract;
use crate::Strategy;

/// An audit's counts of puts and takes, including takes that found no task. Each task of a batch
/// counts as one operation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// How many operations were checked.
    pub operations: u64,
    /// How many operations were left out because the auditor had no room for them. A sampling audit
    /// counts here only the takes that it stopped waiting for. The operations between its bursts
    /// are in neither count.
    pub skipped: u64,
}

/// What an audit has found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    /// No violation has been found so far. That does not prove the channel correct: the recorded
    /// intervals are wider than the true ones, so a violation can hide in them, or among the tasks
    /// that were not checked.
    PresumedCorrect,
    /// The contract was broken. This is certain and permanent, and the audit has stopped.
    Violated(Violation),
}

/// Writes `presumed correct so far`, or `violated:` and the reason.
impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PresumedCorrect => f.write_str("presumed correct so far"),
            Self::Violated(violation) => write!(f, "violated: {}", violation.reason()),
        }
    }
}

/// A broken contract, with its *witness*: a few operations that break the contract by themselves.
/// Tasks appear as numbers, in the order in which they were sent to that strategy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    contract: Contract,
    witness: Witness<Call<u64>, Option<u64>>,
}

impl Violation {
    pub(super) fn new(mut contract: Contract, witness: Witness<Call<u64>, Option<u64>>) -> Self {
        // The model of a pool allows any overtaking. So a witness of too much overtaking fails only
        // when it is checked as a queue.
        if check(contract.model, witness.operations()).is_ok_and(|verdict| verdict.holds()) {
            contract.model = Model::QUEUE;
        }
        Self { contract, witness }
    }

    /// Returns the strategy at fault, or `None` for an [`Audited`](super::Audited) collection.
    pub fn strategy(&self) -> Option<Strategy> {
        self.contract.strategy
    }

    /// Returns the model that the witness breaks, which is the one to pass to `dittoq check`.
    pub fn model(&self) -> Model {
        self.contract.model
    }

    /// Returns a sentence that says what went wrong.
    pub fn reason(&self) -> &str {
        self.witness.reason()
    }

    /// Returns the witness as the text of a history file, which `dittoq check` can confirm and
    /// draw.
    pub fn history(&self) -> String {
        let mut file = Vec::new();
        format::write(self.witness.operations(), &mut file).expect("a vector takes any bytes");
        String::from_utf8_lossy(&file).into_owned()
    }

    /// Returns the witness as an SVG picture, with a row for each process and a bar for each
    /// operation.
    pub fn timeline(&self) -> String {
        let verdict = dittoq_check::Verdict::Violated(self.witness.clone());
        timeline(&format!("violated: {}", self.model()), &[], &verdict)
    }

    /// Writes [`history`](Self::history) to a file, replacing any that is there.
    ///
    /// # Errors
    /// Fails if the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        format::write(self.witness.operations(), File::create(path)?)
    }

    pub(super) fn log(&self, channel: &str) {
        tracing::error!(
            channel,
            strategy = self.strategy().map(Strategy::name),
            model = %self.model(),
            history = self.history(),
            "the audit found a violation. {}",
            self.reason(),
        );
    }
}

/// Writes the reason, and then a line for each operation.
impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.witness.fmt(f)
    }
}

impl std::error::Error for Violation {}
