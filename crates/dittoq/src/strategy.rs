//! The names of the collections that a channel can run on.

use std::fmt;
use std::str::FromStr;

use serde_core::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::spelling;

/// The queue or stack inside a channel.
///
/// Parsing a name ignores letter case, and treats `_` as `-`.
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
    /// `set-queue`: a linked queue in which a take that loses a race shares the winner's task. The
    /// take starts again only if it comes too late to share.
    SetQueue,
    /// `set-stack`: a linked stack in which a take marks the top node as taken, and any later call
    /// may unlink it.
    SetStack,
    /// `set-stack-physical`: a doubly linked stack whose take unlinks its node.
    SetStackPhysical,
    /// `work-stealing`: receivers claim runs of tasks, and idle ones steal.
    WorkStealing,
    /// `lock-free`: the Michael-Scott queue.
    LockFree,
    /// `lock-free-stack`: the Treiber stack, with exponential backoff.
    LockFreeStack,
    /// `elimination-backoff`: a Treiber stack where colliding sends and receives meet.
    EliminationBackoff,
    /// `crossbeam`: crossbeam-queue's `SegQueue`.
    Crossbeam,
    /// `stm-stack`: a stack in software transactional memory. It needs the feature `stm`.
    #[cfg(feature = "stm")]
    StmStack,
    /// `array`: the same structure as `set-array`, but it never gives a task to two receives.
    Array,
}

/// The order in which a [`Strategy`] delivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// The oldest task is delivered first.
    Fifo,
    /// The newest task is delivered first.
    Lifo,
    /// The oldest task is delivered first within each run of up to 32 tasks. At most 480 later
    /// tasks overtake a task.
    PerRun,
}

impl Order {
    /// The bound that [`PerRun`](Self::PerRun) promises, and an audit enforces.
    pub(crate) const MOST_OVERTAKERS: usize = 480;
}

impl Strategy {
    /// Every strategy of this build.
    pub const ALL: &'static [Strategy] = &[
        Self::SetArray,
        Self::SetQueue,
        Self::SetStack,
        Self::SetStackPhysical,
        Self::WorkStealing,
        Self::LockFree,
        Self::LockFreeStack,
        Self::EliminationBackoff,
        Self::Crossbeam,
        #[cfg(feature = "stm")]
        Self::StmStack,
        Self::Array,
    ];

    /// Returns the strategy's name, its order, and whether it may duplicate.
    const fn facts(self) -> (&'static str, Order, bool) {
        match self {
            Self::SetArray => ("set-array", Order::Fifo, true),
            Self::SetQueue => ("set-queue", Order::Fifo, true),
            Self::SetStack => ("set-stack", Order::Lifo, true),
            Self::SetStackPhysical => ("set-stack-physical", Order::Lifo, true),
            Self::WorkStealing => ("work-stealing", Order::PerRun, true),
            Self::LockFree => ("lock-free", Order::Fifo, false),
            Self::LockFreeStack => ("lock-free-stack", Order::Lifo, false),
            Self::EliminationBackoff => ("elimination-backoff", Order::Lifo, false),
            Self::Crossbeam => ("crossbeam", Order::Fifo, false),
            #[cfg(feature = "stm")]
            Self::StmStack => ("stm-stack", Order::Lifo, false),
            Self::Array => ("array", Order::Fifo, false),
        }
    }

    /// Returns the name that config files and metric labels use.
    pub const fn name(self) -> &'static str {
        self.facts().0
    }

    /// Returns the order in which tasks are delivered, counting a task's duplicates as one
    /// delivery.
    pub const fn order(self) -> Order {
        self.facts().1
    }

    /// Returns whether receives that overlap in time may get the same task.
    pub const fn may_duplicate(self) -> bool {
        self.facts().2
    }

    /// Returns the strategy that an exact channel uses in place of this one.
    pub(crate) const fn exact_twin(self) -> Self {
        match self {
            Self::SetArray | Self::WorkStealing => Self::Array,
            Self::SetQueue => Self::LockFree,
            Self::SetStack | Self::SetStackPhysical => Self::LockFreeStack,
            exact => exact,
        }
    }
}

// A channel finds a strategy's subqueue by its index in `ALL`, which it keeps in four bits.
const _: () = {
    let mut place = 0;
    while place < Strategy::ALL.len() {
        assert!(Strategy::ALL[place] as usize == place && place < 16);
        place += 1;
    }
};

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The error for a name that belongs to no [`Strategy`]. Its message suggests valid names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseStrategyError {
    given: String,
}

impl fmt::Display for ParseStrategyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unknown strategy {:?}; {}", self.given, self.hint())
    }
}

impl std::error::Error for ParseStrategyError {}

impl ParseStrategyError {
    pub(crate) fn hint(&self) -> String {
        if self
            .given
            .replace('_', "-")
            .eq_ignore_ascii_case("stm-stack")
        {
            return "it needs dittoq's Cargo feature \"stm\"".to_owned();
        }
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
