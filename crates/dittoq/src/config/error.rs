//! What is wrong with a config, and where.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// How many problems an error spells out before it counts the rest.
const SHOWN: usize = 20;

/// Where a setting was written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Place {
    /// In a format that keeps no positions.
    #[default]
    Unknown,
    /// In a call of [`with_setting`](super::Config::with_setting).
    Code,
    File(Arc<Path>),
    Line(Option<Arc<Path>>, usize),
    Variable(String),
}

impl Place {
    pub fn problem(&self, message: impl Into<String>) -> Problem {
        Problem {
            place: self.clone(),
            message: message.into(),
        }
    }

    fn line(&self) -> Option<usize> {
        match self {
            Self::Line(_, line) => Some(*line),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Problem {
    place: Place,
    message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Place::Unknown | Place::Code => {}
            Place::File(file) => write!(f, "{}: ", file.display())?,
            Place::Line(Some(file), line) => write!(f, "{}:{line}: ", file.display())?,
            Place::Line(None, line) => write!(f, "line {line}: ")?,
            Place::Variable(name) => write!(f, "environment variable {name}: ")?,
        }
        f.write_str(&self.message)
    }
}

/// A config that cannot be used. Its message has a line for each problem: where it is, what it
/// is, and the valid choices.
///
/// ```
/// let error = "[defaults]\nwokers = 4".parse::<dittoq::Config>().unwrap_err();
/// assert_eq!(error.line(), Some(2));
/// assert!(error.to_string().contains(r#"did you mean "workers"?"#));
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct ConfigError {
    /// Never empty.
    problems: Vec<Problem>,
}

impl ConfigError {
    /// The line of the first problem, counted from 1, if it is in a file or a string.
    pub fn line(&self) -> Option<usize> {
        self.problems[0].place.line()
    }

    /// Fails with `problems`, in the order of their lines, unless there are none.
    pub(super) fn check(mut problems: Vec<Problem>) -> Result<(), Self> {
        if problems.is_empty() {
            return Ok(());
        }
        problems.sort_by_key(|problem| problem.place.line().unwrap_or(usize::MAX));
        problems.dedup();
        Err(Self { problems })
    }
}

impl From<Problem> for ConfigError {
    fn from(problem: Problem) -> Self {
        Self {
            problems: vec![problem],
        }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problems[0].fmt(f)?;
        for problem in self.problems.iter().take(SHOWN).skip(1) {
            write!(f, "\n{problem}")?;
        }
        match self.problems.len().saturating_sub(SHOWN) {
            0 => Ok(()),
            rest => write!(f, "\nand {rest} more"),
        }
    }
}

// `main` and `unwrap` print an error with `Debug`, and the message is what their reader needs.
impl fmt::Debug for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for ConfigError {}
