//! A map for keys that mostly come and go in rising order.

use std::collections::VecDeque;

/// Values in the order of their tickets.
///
/// Adding the highest ticket and removing the lowest take constant time. Removing any other leaves
/// a gap, so that it moves nothing, and gaps are closed once most of the memory is unused.
#[derive(Debug)]
pub(super) struct TicketMap<V> {
    /// The first entry is never a gap.
    entries: VecDeque<(u64, Option<V>)>,
    len: usize,
}

impl<V> TicketMap<V> {
    /// The entries that an empty map keeps memory for.
    const KEPT: usize = 64;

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
        let (ticket, value) = self.entries.front()?;
        Some((*ticket, value.as_ref()?))
    }

    fn find(&self, ticket: u64) -> Result<usize, usize> {
        match (self.entries.front(), self.entries.back()) {
            (Some(first), _) if ticket == first.0 => Ok(0),
            (Some(first), Some(last)) if (first.0..=last.0).contains(&ticket) => {
                self.entries.binary_search_by_key(&ticket, |entry| entry.0)
            }
            (_, Some(last)) if ticket > last.0 => Err(self.entries.len()),
            _ => Err(0),
        }
    }

    /// Adds a ticket that is not in the map.
    #[inline]
    pub fn insert(&mut self, ticket: u64, value: V) {
        self.len += 1;
        let entry = (ticket, Some(value));
        match self.find(ticket) {
            Err(end) if end == self.entries.len() => self.entries.push_back(entry),
            Err(place) => self.entries.insert(place, entry),
            Ok(gap) => self.entries[gap] = entry,
        }
    }

    #[inline]
    pub fn remove(&mut self, ticket: u64) -> Option<V> {
        let place = self.find(ticket).ok()?;
        let value = self.entries[place].1.take()?;
        self.len -= 1;
        while self.entries.front().is_some_and(|entry| entry.1.is_none()) {
            self.entries.pop_front();
        }
        if self.entries.capacity() > 4 * self.len + Self::KEPT {
            self.compact();
        }
        Some(value)
    }

    #[cold]
    fn compact(&mut self) {
        self.entries.retain(|entry| entry.1.is_some());
        self.entries.shrink_to(self.len + Self::KEPT / 2);
    }
}

#[cfg(all(test, not(dittoq_loom)))]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_tree_and_its_memory_follows_its_values() {
        let mut random = fastrand::Rng::with_seed(11);
        let (mut map, mut tree) = (TicketMap::new(), BTreeMap::new());
        for step in 0..40_000_u64 {
            let ticket = random.u64(step.saturating_sub(500)..=step);
            let is_growing = step % 4000 < 2000;
            if is_growing && tree.insert(ticket, step).is_none() {
                map.insert(ticket, step);
                continue;
            }
            let oldest = tree.keys().next().copied().unwrap_or(0);
            for ticket in [ticket, oldest] {
                assert_eq!(map.remove(ticket).is_some(), tree.remove(&ticket).is_some());
            }
            assert_eq!(map.len(), tree.len());
            let first = map.first().map(|(ticket, _)| ticket);
            assert_eq!(first, tree.keys().next().copied());
            assert!(map.entries.capacity() <= 4 * map.len() + TicketMap::<u64>::KEPT);
        }
    }
}
