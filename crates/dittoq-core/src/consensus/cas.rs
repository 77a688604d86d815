//! Consensus by compare-and-swap: the first proposal into an empty cell stays there.

use std::marker::PhantomData;
use std::{fmt, ptr};

use super::Consensus;
use crate::collection::Owns;
use crate::sync::UnsafeCell;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

/// Consensus among any number of participants, by one compare-and-swap each. It is wait-free, apart
/// from allocating the proposal.
///
/// ```
/// use dittoq_core::consensus::{CasConsensus, Consensus};
///
/// let leader = CasConsensus::new();
/// assert_eq!(leader.decide("east"), "east");
/// assert_eq!(leader.decide("west"), "east");
/// ```
pub struct CasConsensus<T> {
    /// Null, then a box for good. Its value is only read; the cell lets loom check those reads.
    decision: AtomicPtr<UnsafeCell<T>>,
    proposals: Owns<T>,
}

impl<T> CasConsensus<T> {
    /// Starts an agreement.
    pub fn new() -> Self {
        Self {
            decision: AtomicPtr::new(ptr::null_mut()),
            proposals: PhantomData,
        }
    }
}

impl<T: Clone + Send + Sync> Consensus<T> for &CasConsensus<T> {
    fn decide(self, proposal: T) -> T {
        let ours = Box::into_raw(Box::new(UnsafeCell::new(proposal)));
        // Release publishes our proposal, and Acquire pairs with the swap that published another.
        let swapped = self
            .decision
            .compare_exchange(ptr::null_mut(), ours, AcqRel, Acquire);
        if swapped.is_err() {
            // SAFETY: the box was never shared.
            drop(unsafe { Box::from_raw(ours) });
        }
        let decision = swapped.err().unwrap_or(ours);
        // SAFETY: the decision lives as long as `self`, and nobody writes to it.
        unsafe { (*decision).with(|value| (*value).clone()) }
    }
}

impl<T> Drop for CasConsensus<T> {
    fn drop(&mut self) {
        let decision = self.decision.load(Relaxed);
        if !decision.is_null() {
            // SAFETY: it came from `Box::into_raw`, and no participant is left.
            drop(unsafe { Box::from_raw(decision) });
        }
    }
}

impl<T> Default for CasConsensus<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for CasConsensus<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CasConsensus").finish_non_exhaustive()
    }
}
