//! Capacity that is held for senders between their wake-up and their next poll, so that no other
//! send can use it.

use super::sequence_map::SequenceMap;

/// How much capacity is held for each woken sender, by the sequence number of its waiter.
#[derive(Debug)]
pub(super) struct HeldCapacity {
    by_sequence: SequenceMap<u64>,
    total: u64,
}

impl HeldCapacity {
    pub const fn new() -> Self {
        Self {
            by_sequence: SequenceMap::new(),
            total: 0,
        }
    }

    /// Returns the capacity that is held for all senders together.
    #[inline]
    pub fn total(&self) -> u64 {
        self.total
    }

    /// Holds room for `count` tasks for the sender with this sequence number.
    #[inline]
    pub fn hold(&mut self, sequence: u64, count: u64) {
        if count > 0 {
            self.by_sequence.insert(sequence, count);
            self.total += count;
        }
    }

    /// Releases what is held for the sender with this sequence number, and returns whether anything
    /// was.
    #[inline]
    pub fn release(&mut self, sequence: u64) -> bool {
        let count = self.by_sequence.remove(sequence);
        self.total -= count.unwrap_or(0);
        count.is_some()
    }
}
