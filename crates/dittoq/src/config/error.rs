//! What is wrong with a config, and where.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// How many problems an error lists. It gives only the number of the rest.
const MAX_PROBLEMS_SHOWN: usize = 20;

/// Where a setting was written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Location {
    /// The setting came from a format that keeps no positions.
    #[default]
    Unknown,
    /// The setting was made in code, such as by [`with_setting`](super::Config::with_setting).
    Code,
    File(Arc<Path>),
    Line(Option<Arc<Path>>, usize),
    Variable(String),
}

impl Location {
    pub fn problem(&self, message: impl Into<String>) -> Problem {
        Problem {
            location: self.clone(),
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
    location: Location,
    message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.location {
            Location::Unknown | Location::Code => {}
            Location::File(file) => write!(f, "{}: ", file.display())?,
            Location::Line(Some(file), line) => write!(f, "{}:{line}: ", file.display())?,
            Location::Line(None, line) => write!(f, "line {line}: ")?,
            Location::Variable(name) => write!(f, "environment variable {name}: ")?,
        }
        f.write_str(&self.message)
    }
}

/// The error for a config that cannot be used. Its message has a line for each problem, which says
/// where the problem is, what it is, and what the valid choices are.
///
/// ```
/// let error = "[defaults]\nwokers = 4".parse::<dittoq::Config>().unwrap_err();
/// assert_eq!(error.line(), Some(2));
/// assert!(error.to_string().contains(r#"did you mean "workers"?"#));
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct ConfigError {
    /// This list is never empty.
    problems: Vec<Problem>,
}

impl ConfigError {
    /// Returns the line of the first problem, counted from 1, if that problem is in a file or a
    /// string.
    pub fn line(&self) -> Option<usize> {
        self.problems[0].location.line()
    }

    /// Fails with `problems`, in the order of their lines, unless there are none.
    pub(super) fn check(mut problems: Vec<Problem>) -> Result<(), Self> {
        if problems.is_empty() {
            return Ok(());
        }
        problems.sort_by_key(|problem| problem.location.line().unwrap_or(usize::MAX));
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
        for problem in self.problems.iter().take(MAX_PROBLEMS_SHOWN).skip(1) {
            write!(f, "\n{problem}")?;
        }
        match self.problems.len().saturating_sub(MAX_PROBLEMS_SHOWN) {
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
