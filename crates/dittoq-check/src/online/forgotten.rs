//! A bounded summary of the values that were put, taken and forgotten.
//!
//! The summary lets the online checker notice when such a value is taken again much later.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use super::groups::Op;
use crate::operation::Call;
use crate::verdict::Witness;

/// How many operations on forgotten values are kept, for the witness of a repeated take.
const MAX_RECENT_OPERATIONS: usize = 1 << 14;

/// How many ranges of consecutive values are kept. Beyond this number, the lowest are dropped.
const MAX_RANGES: usize = 1 << 12;

#[derive(Clone, Debug, Default)]
pub(super) struct ForgottenValues {
    /// The put and one take of each of the values that were forgotten last.
    recent: VecDeque<Op>,
    /// The values, as ranges. [`compact`](Self::compact) leaves them in rising order.
    ranges: Vec<RangeInclusive<u64>>,
}

impl ForgottenValues {
    /// Adds a value, given its put followed by its takes. [`compact`](Self::compact) must be called
    /// before the next look-up.
    pub fn insert(&mut self, value: u64, operations: &[Op]) {
        let range = value..=value;
        let last = self.ranges.last_mut();
        if !last.is_some_and(|last| try_extend(last, &range)) {
            self.ranges.push(range);
        }
        if self.recent.len() >= MAX_RECENT_OPERATIONS {
            self.recent.drain(..2);
        }
        self.recent.extend(operations[..2].iter().cloned());
    }

    /// Sorts the ranges, joins those that are adjacent, and drops those beyond the limit.
    pub fn compact(&mut self) {
        self.ranges.sort_by_key(|range| *range.start());
        self.ranges.dedup_by(|next, range| try_extend(range, next));
        let excess = self.ranges.len().saturating_sub(MAX_RANGES);
        self.ranges.drain(..excess);
    }

    pub fn contains(&self, value: u64) -> bool {
        let index = self.ranges.partition_point(|range| *range.end() < value);
        self.ranges.get(index).is_some_and(|it| it.contains(&value))
    }

    /// Returns the witness for `take`, which has taken a forgotten value again.
    pub fn witness_of_repeat(&self, take: &Op, value: u64) -> Witness<Call<u64>, Option<u64>> {
        let earlier = self.recent.iter().filter(|op| op.value() == Some(&value));
        let operations: Vec<Op> = earlier.chain([take]).cloned().collect();
        let how = match operations.len() {
            1 => "again, long after its put and its first take were checked and forgotten",
            _ => "twice, and one take had returned before the other began",
        };
        Witness::new(operations, format!("Value {value} was taken {how}."))
    }
}

/// Extends `range` to include `next`, if `next` follows it directly. Returns whether it did.
fn try_extend(range: &mut RangeInclusive<u64>, next: &RangeInclusive<u64>) -> bool {
    let follows = range.end().checked_add(1) == Some(*next.start());
    if follows {
        *range = *range.start()..=*next.end();
    }
    follows
}
