//! Consensus by a queue with `peek`: nobody takes, so the first proposal stays at the front.

use std::fmt;
use std::marker::PhantomData;

use super::Consensus;
use crate::collection::payload::Payload;
use crate::collection::{Backoff, Owns, reclaim};
use crate::queue::List;

/// Consensus among any number of participants, by an exact queue that they put to and peek at.
///
/// It is lock-free and not wait-free, because the linked queue's put is. It keeps every proposal
/// until it is dropped.
///
/// ```
/// use dittoq_core::consensus::{Consensus, QueueConsensus};
///
/// let leader = QueueConsensus::new();
/// assert_eq!(leader.decide("east"), "east");
/// assert_eq!(leader.decide("west"), "east");
/// ```
pub struct QueueConsensus<T> {
    queue: List<Payload<T>>,
    proposals: Owns<T>,
}

impl<T> QueueConsensus<T> {
    /// Starts an agreement.
    pub fn new() -> Self {
        Self {
            queue: List::new(Payload::vacant()),
            proposals: PhantomData,
        }
    }
}

impl<T: Clone + Send + Sync> Consensus<T> for &QueueConsensus<T> {
    fn decide(self, proposal: T) -> T {
        self.queue.push(Payload::new(proposal), Backoff::none());
        reclaim::pinned(|guard| {
            let front = self.queue.front(guard).expect("our own proposal is queued");
            // SAFETY: nothing is moved out of this queue before it is dropped.
            unsafe { front.payload().copy() }
        })
    }
}

impl<T> Drop for QueueConsensus<T> {
    fn drop(&mut self) {
        // SAFETY: `clear` gives each payload once, and all still have their proposals.
        self.queue.clear(|left| drop(unsafe { left.move_out() }));
    }
}

impl<T> Default for QueueConsensus<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for QueueConsensus<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QueueConsensus").finish_non_exhaustive()
    }
}
