//! The types of task. Each task carries its id.

use std::hint::black_box;

/// A task that is made from an id, and returns it again.
pub trait Task: Clone + Send + Sync + Unpin + 'static {
    /// Makes a task of `bytes` bytes, unless the type fixes the size.
    fn new(id: u64, bytes: usize) -> Self;

    /// Returns the id. It may panic if the task arrived torn.
    fn id(&self) -> u64;
}

impl Task for u64 {
    #[inline]
    fn new(id: u64, _: usize) -> Self {
        id
    }

    #[inline]
    fn id(&self) -> u64 {
        *self
    }
}

/// Plain data with the id in every word. A channel may copy it before it knows who receives it.
#[derive(Clone, Debug)]
pub struct Plain<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> Task for Plain<WORDS> {
    #[inline]
    fn new(id: u64, _: usize) -> Self {
        Self([id; WORDS])
    }

    #[inline]
    fn id(&self) -> u64 {
        // Without this, a channel that inlines well could copy only the words that are read.
        let words = black_box(&self.0);
        untorn(words[0], words[WORDS - 1])
    }
}

impl<const WORDS: usize> AsRef<[u64]> for Plain<WORDS> {
    fn as_ref(&self) -> &[u64] {
        &self.0
    }
}

/// An allocation of any size, with the id in every word.
#[derive(Clone, Debug)]
pub struct Heap(Vec<u64>);

impl Task for Heap {
    #[inline]
    fn new(id: u64, bytes: usize) -> Self {
        Self(vec![id; bytes.div_ceil(size_of::<u64>())])
    }

    #[inline]
    fn id(&self) -> u64 {
        untorn(self.0[0], self.0[self.0.len() - 1])
    }
}

impl AsRef<[u64]> for Heap {
    fn as_ref(&self) -> &[u64] {
        &self.0
    }
}

#[inline]
fn untorn(first_word: u64, last_word: u64) -> u64 {
    assert!(first_word == last_word, "a task arrived torn");
    first_word
}

const PREFIX: &str = "thumbnails/incoming/";
/// The id follows the prefix as four ASCII characters, which costs far less than decimal digits.
const SHIFTS: [u32; 4] = [21, 14, 7, 0];

/// A short path. Its id must be below 2²⁸.
impl Task for String {
    #[inline]
    fn new(id: u64, _: usize) -> Self {
        let mut text = Self::with_capacity(PREFIX.len() + SHIFTS.len());
        text.push_str(PREFIX);
        for shift in SHIFTS {
            text.push(char::from((id >> shift) as u8 & 0x7f));
        }
        text
    }

    #[inline]
    fn id(&self) -> u64 {
        let digits = &self.as_bytes()[PREFIX.len()..][..SHIFTS.len()];
        digits.iter().fold(0, |id, &bits| id << 7 | u64::from(bits))
    }
}
