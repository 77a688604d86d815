//! A map for keys that are mostly inserted and removed in ascending order.

use std::collections::VecDeque;

/// Values in the order of their sequence numbers.
///
/// Inserting the highest number and removing the lowest take constant time. Removing any other
/// leaves a gap, so that no entry has to move. The gaps are closed once most of the memory is
/// unused.
#[derive(Debug)]
pub(super) struct SequenceMap<V> {
    /// The first entry is never a gap.
    entries: VecDeque<(u64, Option<V>)>,
    len: usize,
}

impl<V> SequenceMap<V> {
    /// An empty map keeps memory for at most this many entries.
    const MIN_CAPACITY: usize = 64;

    pub const fn new() -> Self {
        Self {
            entries: VecDeque::new(),
            len: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn first(&self) -> Option<(u64, &V)> {
        let (sequence, value) = self.entries.front()?;
        Some((*sequence, value.as_ref()?))
    }

    fn find(&self, sequence: u64) -> Result<usize, usize> {
        match (self.entries.front(), self.entries.back()) {
            (Some(first), _) if sequence == first.0 => Ok(0),
            (Some(first), Some(last)) if (first.0..=last.0).contains(&sequence) => self
                .entries
                .binary_search_by_key(&sequence, |entry| entry.0),
            (_, Some(last)) if sequence > last.0 => Err(self.entries.len()),
            _ => Err(0),
        }
    }

    /// Inserts a value under a sequence number that is not in the map.
    #[inline]
    pub fn insert(&mut self, sequence: u64, value: V) {
        self.len += 1;
        let entry = (sequence, Some(value));
        match self.find(sequence) {
            Err(end) if end == self.entries.len() => self.entries.push_back(entry),
            Err(index) => self.entries.insert(index, entry),
            Ok(gap) => self.entries[gap] = entry,
        }
    }

    #[inline]
    pub fn remove(&mut self, sequence: u64) -> Option<V> {
        let index = self.find(sequence).ok()?;
        let value = self.entries[index].1.take()?;
        self.len -= 1;
        while self.entries.front().is_some_and(|entry| entry.1.is_none()) {
            self.entries.pop_front();
        }
        if self.entries.capacity() > 4 * self.len + Self::MIN_CAPACITY {
            self.compact();
        }
        Some(value)
    }

    #[cold]
    fn compact(&mut self) {
        self.entries.retain(|entry| entry.1.is_some());
        self.entries.shrink_to(self.len + Self::MIN_CAPACITY / 2);
    }
}

#[cfg(all(test, not(dittoq_loom)))]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_tree_and_its_memory_follows_its_values() {
        let mut random = fastrand::Rng::with_seed(11);
        let (mut map, mut tree) = (SequenceMap::new(), BTreeMap::new());
        for step in 0..40_000_u64 {
            let sequence = random.u64(step.saturating_sub(500)..=step);
            let is_growing = step % 4000 < 2000;
            if is_growing && tree.insert(sequence, step).is_none() {
                map.insert(sequence, step);
                continue;
            }
            let oldest = tree.keys().next().copied().unwrap_or(0);
            for sequence in [sequence, oldest] {
                assert_eq!(
                    map.remove(sequence).is_some(),
                    tree.remove(&sequence).is_some()
                );
            }
            assert_eq!(map.len(), tree.len());
            let first = map.first().map(|(sequence, _)| sequence);
            assert_eq!(first, tree.keys().next().copied());
            assert!(map.entries.capacity() <= 4 * map.len() + SequenceMap::<u64>::MIN_CAPACITY);
        }
    }
}
