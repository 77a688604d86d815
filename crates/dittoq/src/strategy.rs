//! The names of the collections that a channel can run on.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::spelling;

/// The queue or stack inside a channel.
///
/// Names ignore letter case, and `_` against `-`.
///
/// ```
/// use dittoq::{Order, Strategy};
///
/// let strategy: Strategy = "Set_Queue".parse()?;
/// assert_eq!(strategy.to_string(), "set-queue");
/// assert_eq!(strategy.order(), Order::Fifo);
/// assert!(strategy.may_duplicate());
/// # Ok::<(), dittoq::ParseStrategyError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// `set-array`: slots in recycled segments, with no allocation per task.
    #[default]
    SetArray,
    /// `set-queue`: a linked queue whose take never retries a lost race.
    SetQueue,
    /// `lock-free`: the Michael-Scott queue.
    LockFree,
    /// `elimination-backoff`: a Treiber stack where colliding sends and receives meet.
    EliminationBackoff,
    /// `crossbeam`: crossbeam-queue's `SegQueue`.
    Crossbeam,
}

/// The order in which a [`Strategy`] delivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// Oldest first.
    Fifo,
    /// Newest first.
    Lifo,
}

impl Strategy {
    /// Every strategy of this build.
    pub const ALL: &'static [Strategy] = &[
        Self::SetArray,
        Self::SetQueue,
        Self::LockFree,
        Self::EliminationBackoff,
        Self::Crossbeam,
    ];

    /// Name, order, and whether it may duplicate.
    const fn facts(self) -> (&'static str, Order, bool) {
        match self {
            Self::SetArray => ("set-array", Order::Fifo, true),
            Self::SetQueue => ("set-queue", Order::Fifo, true),
            Self::LockFree => ("lock-free", Order::Fifo, false),
            Self::EliminationBackoff => ("elimination-backoff", Order::Lifo, false),
            Self::Crossbeam => ("crossbeam", Order::Fifo, false),
        }
    }

    /// The name in config files and metric labels.
    pub const fn name(self) -> &'static str {
        self.facts().0
    }

    /// The order in which tasks are delivered, counting duplicates as one.
    pub const fn order(self) -> Order {
        self.facts().1
    }

    /// Whether receives that overlap in time may get the same task.
    pub const fn may_duplicate(self) -> bool {
        self.facts().2
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that is no [`Strategy`]. Its message lists those that are.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown strategy {given:?}; {}", self.hint())]
pub struct ParseStrategyError {
    given: String,
}

impl ParseStrategyError {
    pub(crate) fn hint(&self) -> String {
        let names: Vec<_> = Strategy::ALL.iter().map(|known| known.name()).collect();
        spelling::hint(&self.given, &names)
    }
}

impl FromStr for Strategy {
    type Err = ParseStrategyError;

    fn from_str(given: &str) -> Result<Self, Self::Err> {
        let name = given.to_ascii_lowercase().replace('_', "-");
        let known = Self::ALL.iter().find(|known| known.name() == name);
        known.copied().ok_or_else(|| ParseStrategyError {
            given: given.to_owned(),
        })
    }
}

impl Serialize for Strategy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Strategy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        name.parse().map_err(de::Error::custom)
    }
}
