//! The buffer in which a sender gathers a batch.

use dittoq_core::sync::AtomicCell;

/// An empty vector that a sender keeps between batches. It is boxed so that it can be swapped as
/// one word.
#[expect(clippy::box_collection)]
pub(super) struct SendBuffer<T>(pub AtomicCell<Option<Box<Vec<T>>>>);

impl<T> SendBuffer<T> {
    /// How many tasks are collected at once: 256, or as many as fit 64 KiB if that is fewer.
    pub const TASKS: usize = match size_of::<T>() {
        ..=256 => 256,
        size => (64_usize << 10).div_ceil(size),
    };
}

impl<T> Default for SendBuffer<T> {
    fn default() -> Self {
        Self(AtomicCell::new(None))
    }
}
