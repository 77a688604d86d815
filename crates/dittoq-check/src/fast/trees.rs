//! The three trees that the stack checker uses. In the two binary trees, node 1 is the root, and
//! node `n` has the children `2n` and `2n + 1`.

use std::ops::Range;

use super::reduced::{Interval, Time};

/// A segment tree of counters. A range of them can be decremented, and each counter is reported
/// once, when it reaches zero.
pub(super) struct RangeCounters {
    /// For each node, the smallest counter under it minus the smallest counter under its parent.
    excess: Vec<i64>,
    leaves: usize,
}

impl RangeCounters {
    /// The value of a counter that has been reported. No later decrement includes such a counter.
    const REPORTED: i64 = i64::MAX / 4;

    /// Builds the tree, and adds the indices of the counters that start at zero to `zeros`.
    pub fn new(counters: &[i64], zeros: &mut Vec<usize>) -> Self {
        let leaves = counters.len().next_power_of_two();
        let mut excess = vec![Self::REPORTED; 2 * leaves];
        excess[leaves..][..counters.len()].copy_from_slice(counters);
        excess[0] = 0;
        excess[1..leaves].fill(0);
        let mut this = Self { excess, leaves };
        (1..leaves)
            .rev()
            .for_each(|node| this.pull_up_minimum(node));
        this.collect_zeros(1, 0, zeros);
        this
    }

    /// Decrements the counters in `range`, and adds the indices of those that reach zero to
    /// `zeros`.
    pub fn decrement(&mut self, range: &Range<usize>, zeros: &mut Vec<usize>) {
        self.decrement_under(1, 0..self.leaves, range);
        self.collect_zeros(1, 0, zeros);
    }

    fn decrement_under(&mut self, node: usize, node_range: Range<usize>, range: &Range<usize>) {
        if range.start <= node_range.start && node_range.end <= range.end {
            self.excess[node] -= 1;
        } else if range.start < node_range.end && node_range.start < range.end {
            let middle = node_range.start.midpoint(node_range.end);
            self.decrement_under(2 * node, node_range.start..middle, range);
            self.decrement_under(2 * node + 1, middle..node_range.end, range);
            self.pull_up_minimum(node);
        }
    }

    fn collect_zeros(&mut self, node: usize, above: i64, zeros: &mut Vec<usize>) {
        let least = above + self.excess[node];
        if least > 0 {
            return;
        }
        if node >= self.leaves {
            zeros.push(node - self.leaves);
            self.excess[node] = Self::REPORTED;
        } else {
            self.collect_zeros(2 * node, least, zeros);
            self.collect_zeros(2 * node + 1, least, zeros);
            self.pull_up_minimum(node);
        }
    }

    /// Moves the smaller excess of the two children of `node` up into `node`.
    fn pull_up_minimum(&mut self, node: usize) {
        let common = self.excess[2 * node].min(self.excess[2 * node + 1]);
        self.excess[2 * node] -= common;
        self.excess[2 * node + 1] -= common;
        self.excess[node] += common;
    }
}

/// A set of intervals, each with a tag, from which all those that contain an instant can be
/// removed.
pub(super) struct IntervalTree {
    /// The start and the tag of each interval, in rising order of start.
    starts: Vec<(Time, usize)>,
    /// The latest end under each node.
    ends: Vec<Time>,
}

impl IntervalTree {
    const REMOVED: Time = Time::MIN;

    pub fn new(mut intervals: Vec<(Interval, usize)>) -> Self {
        intervals.sort_unstable_by_key(|(interval, _)| interval.start);
        let leaves = intervals.len().next_power_of_two();
        let mut ends = vec![Self::REMOVED; 2 * leaves];
        for (end, (interval, _)) in ends[leaves..].iter_mut().zip(&intervals) {
            *end = interval.end;
        }
        for node in (1..leaves).rev() {
            ends[node] = ends[2 * node].max(ends[2 * node + 1]);
        }
        let starts = intervals
            .iter()
            .map(|&(interval, tag)| (interval.start, tag))
            .collect();
        Self { starts, ends }
    }

    /// Removes the intervals that contain `time`, and calls `found` with the tag of each.
    pub fn remove_containing(&mut self, time: Time, found: &mut impl FnMut(usize)) {
        self.remove_under(1, 0..self.ends.len() / 2, time, found);
    }

    fn remove_under(
        &mut self,
        node: usize,
        node_range: Range<usize>,
        time: Time,
        found: &mut impl FnMut(usize),
    ) {
        if self.ends[node] < time || self.starts[node_range.start].0 > time {
            return;
        }
        if node_range.len() == 1 {
            self.ends[node] = Self::REMOVED;
            found(self.starts[node_range.start].1);
        } else {
            let middle = node_range.start.midpoint(node_range.end);
            self.remove_under(2 * node, node_range.start..middle, time, found);
            self.remove_under(2 * node + 1, middle..node_range.end, time, found);
            self.ends[node] = self.ends[2 * node].max(self.ends[2 * node + 1]);
        }
    }
}

/// A Fenwick tree that finds the smallest entry among those inserted below a given index.
pub(super) struct PrefixMin<T>(Vec<Option<T>>);

impl<T: Copy + Ord> PrefixMin<T> {
    pub fn new(len: usize) -> Self {
        Self(vec![None; len])
    }

    pub fn insert(&mut self, mut index: usize, entry: T) {
        while let Some(least) = self.0.get_mut(index) {
            *least = Some(least.map_or(entry, |least| least.min(entry)));
            index |= index + 1;
        }
    }

    pub fn min_before(&self, mut index: usize) -> Option<T> {
        let mut least = None;
        while index > 0 {
            least = least.into_iter().chain(self.0[index - 1]).min();
            index &= index - 1;
        }
        least
    }
}
