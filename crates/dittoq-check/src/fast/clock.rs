//! A history's times as the checkers see them: in the same order, with both extremes left free.

use super::case::{NEVER, Span, Time};
use crate::Access;

/// Every time in the history, in rising order, if one is an extreme. Their ranks then stand in.
pub(super) struct Clock(Option<Vec<i64>>);

impl Clock {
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

    /// `None` is [`NEVER`].
    pub fn read(&self, time: Option<i64>) -> Time {
        match (time, &self.0) {
            (None, _) => NEVER,
            (Some(time), None) => time,
            (Some(time), Some(times)) => times.partition_point(|other| *other < time) as Time,
        }
    }

    pub fn span<V>(&self, op: &Access<V>) -> Span {
        Span {
            start: self.read(Some(op.start())),
            end: self.read(op.end()),
        }
    }
}
