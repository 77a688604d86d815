//! What a channel reports about itself.

use crate::capacity::Capacity;
use crate::strategy::Strategy;

/// A channel's counts since it was built.
///
/// While no call is in progress, the counts are exact, and
/// `sent == delivered - duplicates + depth`. Otherwise they may lag, but only `depth` ever falls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "pipeline", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Stats {
    /// The number of tasks that the channel has accepted.
    pub sent: u64,
    /// The number of tasks that were handed to receivers, including duplicates.
    pub delivered: u64,
    /// The number of deliveries that were not the first of their task.
    pub duplicates: u64,
    /// The number of tasks that are waiting in the channel.
    pub depth: u64,
}

/// Everything that the metrics publish about one channel.
#[derive(Clone, Debug)]
pub(crate) struct Reading {
    /// The strategy that new tasks go to.
    pub strategy: Strategy,
    pub capacity: Capacity,
    pub receivers: usize,
    /// There is one entry for each strategy that the channel has ever used.
    pub strategies: Vec<StrategyReading>,
}

/// The counts of the tasks that went through one strategy of a channel.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StrategyReading {
    pub strategy: Strategy,
    pub stats: Stats,
    pub eliminations: u64,
}

/// A channel that can be read without knowing its task type.
pub(crate) trait Source: Send + Sync {
    fn reading(&self) -> Reading;
}

/// A reader of a [`Source`], which is given a last reading when the channel is dropped.
pub(crate) trait Observer: Send + Sync {
    fn finish(self: Box<Self>, last: Reading);
}
