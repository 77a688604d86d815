//! Tasks that show whether they arrived whole.

/// A task filled with its id.
pub trait Task: Clone + Send + Sync + 'static {
    /// A task of `bytes` bytes, unless its type fixes the size.
    fn new(id: u64, bytes: usize) -> Self;

    fn words(&self) -> &[u64];

    /// `None` if it is torn or damaged.
    fn id(&self) -> Option<u64> {
        let (&id, rest) = self.words().split_first()?;
        rest.iter().all(|&word| word == id).then_some(id)
    }
}

/// Plain data, which a channel may copy before it knows who has won it.
#[derive(Clone, Debug)]
pub struct Plain<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> Task for Plain<WORDS> {
    #[inline]
    fn new(id: u64, _: usize) -> Self {
        Self([id; WORDS])
    }

    fn words(&self) -> &[u64] {
        &self.0
    }
}

/// A task that owns an allocation, as a `String` does.
#[derive(Clone, Debug)]
pub struct Heap(Vec<u64>);

impl Task for Heap {
    #[inline]
    fn new(id: u64, bytes: usize) -> Self {
        Self(vec![id; bytes.div_ceil(size_of::<u64>())])
    }

    fn words(&self) -> &[u64] {
        &self.0
    }
}
