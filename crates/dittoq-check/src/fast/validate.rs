//! Checks that a list of operations is a history, and indexes its puts by value.

use std::fmt::{self, Display};
use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::operation::{Access, Call};

/// The reason why a list of operations is not a valid history. Indices count from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InvalidHistory {
    /// An operation ends before it starts.
    EndsBeforeStart {
        /// The index of the operation.
        index: usize,
    },
    /// Two operations put the same value.
    PutTwice {
        /// The index of the put that comes earlier in the list.
        first: usize,
        /// The index of the put that comes later in the list.
        second: usize,
    },
}

impl Display for InvalidHistory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::EndsBeforeStart { index } => write!(f, "operation {index} ends before it starts"),
            Self::PutTwice { first, second } => {
                write!(f, "operations {first} and {second} put the same value")
            }
        }
    }
}

impl std::error::Error for InvalidHistory {}

/// A list of all puts, and a hash table that finds the position of a value in that list.
///
/// Cache misses in the table are the one cost that grows faster than the history. So the table's
/// entries are small, and the hash function is short enough for the misses of several look-ups to
/// overlap.
pub(crate) struct PutIndex<'a, V> {
    history: &'a [Access<V>],
    /// The index in `history` of each put.
    pub(super) indices: Vec<usize>,
    positions: HashTable<u32>,
    hasher: RandomState,
}

impl<V: Eq + Hash> PutIndex<'_, V> {
    pub(super) fn position_of(&self, value: &V) -> Option<usize> {
        let puts_it =
            |&position: &u32| self.history[self.indices[position as usize]].value() == Some(value);
        let position = self.positions.find(self.hasher.hash_one(value), puts_it)?;
        Some(*position as usize)
    }

    fn add(&mut self, index: usize, value: &V) {
        let position = u32::try_from(self.indices.len()).expect("no history has 2^32 puts");
        let rehash = |_: &u32| unreachable!("the table was made with room for every put");
        (self.positions).insert_unique(self.hasher.hash_one(value), position, rehash);
        self.indices.push(index);
    }
}

pub(crate) fn validate<V: Eq + Hash>(
    history: &[Access<V>],
) -> Result<PutIndex<'_, V>, InvalidHistory> {
    let count = history.iter().filter(|op| op.is_put()).count();
    let mut puts = PutIndex {
        history,
        indices: Vec::with_capacity(count),
        positions: HashTable::with_capacity(count),
        hasher: RandomState::default(),
    };
    for (index, op) in history.iter().enumerate() {
        if op.end().is_some_and(|end| end < op.start()) {
            return Err(InvalidHistory::EndsBeforeStart { index });
        }
        if let Call::Put(value) = op.call() {
            if let Some(position) = puts.position_of(value) {
                return Err(InvalidHistory::PutTwice {
                    first: puts.indices[position],
                    second: index,
                });
            }
            puts.add(index, value);
        }
    }
    Ok(puts)
}
