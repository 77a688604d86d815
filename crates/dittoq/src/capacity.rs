//! How many tasks a channel holds.

use std::fmt;
use std::num::NonZeroUsize;

/// How many tasks a channel holds before its senders wait. The default is 1,024.
///
/// ```
/// use dittoq::Capacity;
///
/// assert_eq!(Capacity::bounded(1024), Some(Capacity::default()));
/// assert_eq!(Capacity::bounded(0), None);
/// assert_eq!(Capacity::Unbounded.limit(), None);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Capacity {
    /// The channel holds at most this many tasks.
    Bounded(NonZeroUsize),
    /// The channel holds as many tasks as memory allows, so senders never wait.
    Unbounded,
}

impl Capacity {
    /// Returns a capacity of `tasks`, or `None` if `tasks` is zero.
    pub fn bounded(tasks: usize) -> Option<Self> {
        NonZeroUsize::new(tasks).map(Self::Bounded)
    }

    /// Returns the bound, if there is one.
    pub fn limit(self) -> Option<usize> {
        match self {
            Self::Bounded(tasks) => Some(tasks.get()),
            Self::Unbounded => None,
        }
    }
}

impl Default for Capacity {
    fn default() -> Self {
        Self::Bounded(const { NonZeroUsize::new(1024).unwrap() })
    }
}

impl fmt::Display for Capacity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bounded(tasks) => tasks.fmt(f),
            Self::Unbounded => f.pad("unbounded"),
        }
    }
}
