//! Channels: waiting, closing, capacity and counting, around any strategy.

mod reading;

pub use reading::Stats;
pub(crate) use reading::{Reading, Source, StrategyReading};
