//! The three trees of the stack checker. In the two binary ones, node 1 is the root and node `n`
//! has the children `2n` and `2n + 1`.

use std::ops::Range;

use super::case::{Span, Time};

/// Counters that fall by ranges, each reported once, when it reaches zero.
pub(super) struct Depths {
    /// The least counter under each node, less the least under its parent.
    excess: Vec<i64>,
    leaves: usize,
}

impl Depths {
    /// Stands in for a counter that was reported. Nothing lowers those again.
    const DONE: i64 = i64::MAX / 4;

    pub fn new(depths: &[i64], zeros: &mut Vec<usize>) -> Self {
        let leaves = depths.len().next_power_of_two();
        let mut excess = vec![Self::DONE; 2 * leaves];
        excess[leaves..][..depths.len()].copy_from_slice(depths);
        excess[0] = 0;
        excess[1..leaves].fill(0);
        let mut this = Self { excess, leaves };
        (1..leaves).rev().for_each(|node| this.lift(node));
        this.report(1, 0, zeros);
        this
    }

    /// Lowers the counters of a range by one, and adds those that reach zero to `zeros`.
    pub fn lower(&mut self, range: &Range<usize>, zeros: &mut Vec<usize>) {
        self.lower_under(1, 0..self.leaves, range);
        self.report(1, 0, zeros);
    }

    fn lower_under(&mut self, node: usize, own: Range<usize>, range: &Range<usize>) {
        if range.start <= own.start && own.end <= range.end {
            self.excess[node] -= 1;
        } else if range.start < own.end && own.start < range.end {
            let middle = own.start.midpoint(own.end);
            self.lower_under(2 * node, own.start..middle, range);
            self.lower_under(2 * node + 1, middle..own.end, range);
            self.lift(node);
        }
    }

    fn report(&mut self, node: usize, above: i64, zeros: &mut Vec<usize>) {
        let least = above + self.excess[node];
        if least > 0 {
            return;
        }
        if node >= self.leaves {
            zeros.push(node - self.leaves);
            self.excess[node] = Self::DONE;
        } else {
            self.report(2 * node, least, zeros);
            self.report(2 * node + 1, least, zeros);
            self.lift(node);
        }
    }

    /// Moves what two children have in common up into their parent.
    fn lift(&mut self, node: usize) {
        let common = self.excess[2 * node].min(self.excess[2 * node + 1]);
        self.excess[2 * node] -= common;
        self.excess[2 * node + 1] -= common;
        self.excess[node] += common;
    }
}

/// Tagged spans, from which those that contain an instant can be removed.
pub(super) struct Stabber {
    /// Each span's start and tag, in rising order.
    starts: Vec<(Time, usize)>,
    /// The latest end under each node.
    ends: Vec<Time>,
}

impl Stabber {
    const GONE: Time = Time::MIN;

    pub fn new(mut spans: Vec<(Span, usize)>) -> Self {
        spans.sort_unstable_by_key(|(span, _)| span.start);
        let leaves = spans.len().next_power_of_two();
        let mut ends = vec![Self::GONE; 2 * leaves];
        for (end, (span, _)) in ends[leaves..].iter_mut().zip(&spans) {
            *end = span.end;
        }
        for node in (1..leaves).rev() {
            ends[node] = ends[2 * node].max(ends[2 * node + 1]);
        }
        let starts = spans.iter().map(|&(span, tag)| (span.start, tag)).collect();
        Self { starts, ends }
    }

    pub fn remove_containing(&mut self, time: Time, found: &mut impl FnMut(usize)) {
        self.remove_under(1, 0..self.ends.len() / 2, time, found);
    }

    fn remove_under(
        &mut self,
        node: usize,
        own: Range<usize>,
        time: Time,
        found: &mut impl FnMut(usize),
    ) {
        if self.ends[node] < time || self.starts[own.start].0 > time {
            return;
        }
        if own.len() == 1 {
            self.ends[node] = Self::GONE;
            found(self.starts[own.start].1);
        } else {
            let middle = own.start.midpoint(own.end);
            self.remove_under(2 * node, own.start..middle, time, found);
            self.remove_under(2 * node + 1, middle..own.end, time, found);
            self.ends[node] = self.ends[2 * node].max(self.ends[2 * node + 1]);
        }
    }
}

/// A Fenwick tree for the least of the entries offered below an index.
pub(super) struct PrefixMin<T>(Vec<Option<T>>);

impl<T: Copy + Ord> PrefixMin<T> {
    pub fn new(len: usize) -> Self {
        Self(vec![None; len])
    }

    pub fn offer(&mut self, mut index: usize, entry: T) {
        while let Some(least) = self.0.get_mut(index) {
            *least = Some(least.map_or(entry, |least| least.min(entry)));
            index |= index + 1;
        }
    }

    pub fn least_before(&self, mut index: usize) -> Option<T> {
        let mut least = None;
        while index > 0 {
            least = least.into_iter().chain(self.0[index - 1]).min();
            index &= index - 1;
        }
        least
    }
}
