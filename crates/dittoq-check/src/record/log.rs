//! A list that one thread appends to while any other reads it, with neither ever waiting.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Chunk `k` holds 2^k entries, so entries never move and no chunk is ever missing a place.
pub(super) struct Log<T> {
    chunks: [OnceLock<Box<[OnceLock<T>]>>; usize::BITS as usize],
    len: AtomicUsize,
}

impl<T> Log<T> {
    pub fn new() -> Self {
        Self {
            chunks: std::array::from_fn(|_| OnceLock::new()),
            len: AtomicUsize::new(0),
        }
    }

    pub fn push(&self, entry: T) -> &T {
        let place = self.len.fetch_add(1, Ordering::Relaxed) + 1;
        let size = 1 << place.ilog2();
        let chunk = self.chunks[place.ilog2() as usize]
            .get_or_init(|| (0..size).map(|_| OnceLock::new()).collect());
        chunk[place - size].get_or_init(|| entry)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let chunks = self.chunks.iter().map_while(OnceLock::get);
        chunks.flatten().map_while(OnceLock::get)
    }
}
