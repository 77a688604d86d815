//! Maps a history's times to the times that the checkers use. The order stays the same, but no time
//! maps to the least or the greatest `i64`, which the checkers reserve.

use super::reduced::{Interval, NEVER, Time};
use crate::operation::Access;

/// Usually this holds `None`, and each time maps to itself. If the history uses a reserved time, it
/// holds all the history's times in rising order, and each time maps to its rank.
pub(super) struct TimeMap(Option<Vec<i64>>);

impl TimeMap {
    pub fn new<V>(history: &[Access<V>], horizon: Option<i64>) -> Self {
        let bounds = history.iter().flat_map(|op| [Some(op.start()), op.end()]);
        let times = bounds.flatten().chain(horizon);
        let has_extreme = times.clone().any(|time| [Time::MIN, NEVER].contains(&time));
        Self(has_extreme.then(|| {
            let mut times = Vec::from_iter(times);
            times.sort_unstable();
            times
        }))
    }

    /// Maps a time. `None`, which is the end of a pending operation, maps to [`NEVER`].
    pub fn map(&self, time: Option<i64>) -> Time {
        match (time, &self.0) {
            (None, _) => NEVER,
            (Some(time), None) => time,
            (Some(time), Some(times)) => times.partition_point(|other| *other < time) as Time,
        }
    }

    pub fn interval<V>(&self, op: &Access<V>) -> Interval {
        Interval {
            start: self.map(Some(op.start())),
            end: self.map(op.end()),
        }
    }
}
