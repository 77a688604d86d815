//! A list that one thread appends to while any other reads it, with neither ever waiting.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// Chunk `k` holds 2^k entries, so the list grows without moving any entry.
pub(super) struct Log<T> {
    chunks: [OnceLock<Box<[OnceLock<T>]>>; usize::BITS as usize],
    /// Only the writer uses this, so its accesses need no ordering.
    len: AtomicUsize,
}

/// Returns the chunk of the entry with this index, and the entry's offset in that chunk.
fn locate(index: usize) -> (usize, usize) {
    let chunk = (index + 1).ilog2() as usize;
    (chunk, index + 1 - (1 << chunk))
}

impl<T> Log<T> {
    pub fn new() -> Self {
        Self {
            chunks: std::array::from_fn(|_| OnceLock::new()),
            len: AtomicUsize::new(0),
        }
    }

    /// Appends an entry. Calls must not overlap.
    pub fn push(&self, entry: T) -> &T {
        let index = self.len.load(Relaxed);
        self.len.store(index + 1, Relaxed);
        let (chunk, offset) = locate(index);
        let allocate = || (0..1_usize << chunk).map(|_| OnceLock::new()).collect();
        self.chunks[chunk].get_or_init(allocate)[offset].get_or_init(|| entry)
    }

    pub fn get(&self, index: usize) -> Option<&T> {
        let (chunk, offset) = locate(index);
        self.chunks[chunk].get()?[offset].get()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        (0..).map_while(|index| self.get(index))
    }
}
