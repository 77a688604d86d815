//! The bound on the work of a search.

use super::reduced::{ReducedHistory, Subset};

/// The work that a search may still do. It is counted in values checked, and not in time, so that
/// no verdict depends on the speed of the machine.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Budget(pub usize);

impl Budget {
    /// The fixed cost of a check, however small the history is.
    const COST_PER_CHECK: usize = 16;

    /// Returns enough for a long search of a small history, or for some dozens of checks of a large
    /// one.
    pub fn full(reduced: &ReducedHistory) -> Self {
        Self(20_000_000 + 32 * (reduced.values.len() + reduced.empty_takes.len()))
    }

    /// Returns how much shrinking may spend on `subset` without making it smaller. That is enough
    /// to try removing each of about a hundred parts singly, or large chunks of any number of
    /// parts.
    pub fn without_progress(subset: &Subset) -> Self {
        Self(100_000 + 32 * subset.len())
    }

    /// Runs `work` with the smaller of this budget and `limit`, and subtracts what it spends from
    /// both.
    pub fn lend<T>(&mut self, limit: &mut Self, work: impl FnOnce(&mut Self) -> T) -> T {
        let mut lent = (*self).min(*limit);
        let before = lent.0;
        let result = work(&mut lent);
        self.0 -= before - lent.0;
        limit.0 -= before - lent.0;
        result
    }

    pub fn is_spent(&self) -> bool {
        self.0 == 0
    }

    /// Pays for a check of this many values. Returns `None` if nothing is left.
    pub fn spend(&mut self, values: usize) -> Option<()> {
        self.0 = self.0.saturating_sub(values + Self::COST_PER_CHECK);
        (self.0 > 0).then_some(())
    }
}
