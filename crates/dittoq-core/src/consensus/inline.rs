//! Consensus by compare-and-swap, for a proposal that fits in the cell itself.

use super::Consensus;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire};

/// No `u32` has this value.
const UNDECIDED: u64 = u64::MAX;

/// [`CasConsensus`](super::CasConsensus) on a `u32`: one word, and no allocation.
///
/// What the winner did before it proposed is visible to everybody who has decided.
///
/// ```
/// use dittoq_core::consensus::{Consensus, InlineConsensus};
///
/// let committed_run = InlineConsensus::new();
/// assert_eq!(committed_run.decide(2), 2);
/// assert_eq!(committed_run.decide(1), 2);
/// ```
#[derive(Debug)]
pub struct InlineConsensus(AtomicU64);

impl InlineConsensus {
    /// Starts an agreement.
    #[inline]
    pub fn new() -> Self {
        Self(AtomicU64::new(UNDECIDED))
    }
}

impl Consensus<u32> for &InlineConsensus {
    #[inline]
    fn decide(self, proposal: u32) -> u32 {
        // The winner's Release pairs with each loser's Acquire.
        match self
            .0
            .compare_exchange(UNDECIDED, proposal.into(), AcqRel, Acquire)
        {
            Ok(_) => proposal,
            Err(decision) => decision as u32,
        }
    }
}

impl Default for InlineConsensus {
    fn default() -> Self {
        Self::new()
    }
}
