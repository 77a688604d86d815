//! What a check concludes.

use std::fmt;

use crate::operation::{Call, Operation};

/// What a check concludes about a history of calls `C` with replies `R`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict<C, R> {
    /// Some order of the operations fits the model.
    ///
    /// For an object that is still running, this means "presumed correct so far". The recorded
    /// intervals are wider than the true ones, and a violation can hide in them.
    Holds,
    /// No order of the operations fits the model.
    Violated(Witness<C, R>),
    /// The check stopped without an answer, for the reason given.
    Undecided(String),
}

impl<C, R> Verdict<C, R> {
    /// Returns true only for [`Holds`](Self::Holds).
    pub fn holds(&self) -> bool {
        matches!(self, Self::Holds)
    }

    /// Returns the witness, if the history is violated.
    pub fn witness(&self) -> Option<&Witness<C, R>> {
        match self {
            Self::Violated(witness) => Some(witness),
            Self::Holds | Self::Undecided(_) => None,
        }
    }
}

/// A few operations that fail by themselves, and a sentence that says why.
///
/// None of the operations that were left out could make these correct.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Witness<C, R> {
    operations: Vec<Operation<C, R>>,
    reason: String,
}

impl<C, R> Witness<C, R> {
    pub(crate) fn new(mut operations: Vec<Operation<C, R>>, reason: String) -> Self {
        operations.sort_by_key(|operation| (operation.start(), operation.process()));
        Self { operations, reason }
    }

    /// Returns the operations, in the order of their starts.
    pub fn operations(&self) -> &[Operation<C, R>] {
        &self.operations
    }

    /// Returns a sentence that says why no order of the operations fits the model.
    pub fn reason(&self) -> &str {
        &self.reason
    }
}

/// Writes the reason, and then a line for each operation.
impl<V: fmt::Display> fmt::Display for Witness<Call<V>, Option<V>> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)?;
        for operation in &self.operations {
            let (process, start) = (operation.process(), operation.start());
            write!(f, "\n  process {process}: {operation}, from {start}")?;
            if let Some(end) = operation.end() {
                write!(f, " to {end}")?;
            }
        }
        Ok(())
    }
}
