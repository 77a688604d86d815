//! What a channel reports about itself.

use crate::capacity::Capacity;
use crate::strategy::Strategy;

/// A channel's counts since it was built.
///
/// At rest they are exact, and `sent == delivered - duplicates + depth`. While calls are in
/// flight they may lag, but only `depth` ever falls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "pipeline", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Stats {
    /// Tasks accepted.
    pub sent: u64,
    /// Tasks handed to receivers, duplicates included.
    pub delivered: u64,
    /// Deliveries of a task beyond its first.
    pub duplicates: u64,
    /// Tasks waiting in the channel.
    pub depth: u64,
}

/// Everything that the metrics publish about one channel.
#[derive(Clone, Debug)]
pub(crate) struct Reading {
    /// The strategy that new tasks go to.
    pub strategy: Strategy,
    pub capacity: Capacity,
    pub receivers: usize,
    /// An entry for each strategy that the channel has ever run on.
    pub strategies: Vec<StrategyReading>,
}

/// The counts of the tasks that went through one strategy of a channel.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StrategyReading {
    pub strategy: Strategy,
    pub stats: Stats,
    pub eliminations: u64,
}

/// A channel, whatever its task type.
pub(crate) trait Source: Send + Sync {
    fn reading(&self) -> Reading;
}

/// Whoever reads a channel as a [`Source`], and must be told when it can no longer be reached.
pub(crate) trait Observer: Send + Sync {
    fn finish(self: Box<Self>, last: Reading);
}
