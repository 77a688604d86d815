//! Room that is kept for senders between their wake-up and their next poll.

use super::sequence_map::SequenceMap;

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

    /// The places of all grants.
    #[inline]
    pub fn total(&self) -> u64 {
        self.total
    }

    #[inline]
    pub fn hold(&mut self, sequence: u64, count: u64) {
        if count > 0 {
            self.by_sequence.insert(sequence, count);
            self.total += count;
        }
    }

    /// Ends the grant of `ticket`, and says whether it had one.
    #[inline]
    pub fn release(&mut self, sequence: u64) -> bool {
        let count = self.by_sequence.remove(sequence);
        self.total -= count.unwrap_or(0);
        count.is_some()
    }
}
