//! What a component can hold: anything that packs into one atomic word.

use std::ptr;
use std::sync::Arc;

/// Set in a packed number, and clear in every `Arc`'s address.
const IS_NUMBER: u64 = 1;

/// What a component of a [`Snapshot`](super::Snapshot) can hold: an integer of 32 or 64 bits, an
/// `Arc<T>` or an `Option<Arc<T>>`. Put anything wider in an `Arc`.
///
/// An `Arc` that is overwritten is released by epochs: some time later, on any thread, and
/// possibly after the snapshot itself is gone.
pub trait Value: Packed + Clone {}

/// A value that converts to a word and back.
///
/// # Safety
///
/// `unpack` must invert `pack`. Unless `OWNS` is true, every word must unpack, any number of
/// times. If it is true, `pack` must never give `u64::MAX`, and a copy that is unpacked but never
/// dropped must be usable by shared reference for as long as the original is not dropped.
pub unsafe trait Packed: Sized + Send + Sync + 'static {
    /// Whether the word keeps memory alive.
    const OWNS: bool;

    fn pack(self) -> u64;

    /// False if dropping the value in `word` would do nothing, so that it need not wait for epochs.
    #[inline]
    fn needs_drop(word: u64) -> bool {
        Self::OWNS && word != 0 && word & IS_NUMBER == 0
    }

    /// # Safety
    ///
    /// If `OWNS`, `word` came from `pack`, and no value unpacked from it has been dropped. At most
    /// one is ever dropped, and no other is used after that.
    unsafe fn unpack(word: u64) -> Self;
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Value for $integer {}

        // SAFETY: the casts invert each other, and every word casts to some integer.
        unsafe impl Packed for $integer {
            const OWNS: bool = false;

            #[inline]
            fn pack(self) -> u64 {
                self as u64
            }

            #[inline]
            unsafe fn unpack(word: u64) -> Self {
                word as Self
            }
        }
    )*};
}

integers!(u32, u64, usize, i32, i64, isize);

impl<T: Send + Sync + 'static> Value for Arc<T> {}

// SAFETY: the word is the address of the contents. They follow two aligned counters, so it is
// even, and it carries the strong count that keeps them alive.
unsafe impl<T: Send + Sync + 'static> Packed for Arc<T> {
    const OWNS: bool = true;

    fn pack(self) -> u64 {
        Arc::into_raw(self).expose_provenance() as u64
    }

    unsafe fn unpack(word: u64) -> Self {
        // SAFETY: the caller vouches that the count given up in `pack` is still held.
        unsafe { Arc::from_raw(ptr::with_exposed_provenance(word as usize)) }
    }
}

impl<T: Send + Sync + 'static> Value for Option<Arc<T>> {}

// SAFETY: as for `Arc`, whose address is never zero.
unsafe impl<T: Send + Sync + 'static> Packed for Option<Arc<T>> {
    const OWNS: bool = true;

    fn pack(self) -> u64 {
        self.map_or(0, Arc::pack)
    }

    unsafe fn unpack(word: u64) -> Self {
        // SAFETY: any word but zero came from `Arc::pack`, on the terms that our caller keeps.
        (word != 0).then(|| unsafe { Arc::unpack(word) })
    }
}

/// A number below 2⁶³ − 1 or an `Arc`, so that one CAS can go from either to the other.
pub(super) enum NumberOr<T> {
    Number(u64),
    Pointer(Arc<T>),
}

// SAFETY: numbers pack to odd words short of `u64::MAX`, and pointers as an `Arc` does.
unsafe impl<T: Send + Sync + 'static> Packed for NumberOr<T> {
    const OWNS: bool = true;

    fn pack(self) -> u64 {
        match self {
            Self::Number(number) => {
                assert!(number < u64::MAX >> 1, "a snapshot ran out of phases");
                number << 1 | IS_NUMBER
            }
            Self::Pointer(pointer) => pointer.pack(),
        }
    }

    unsafe fn unpack(word: u64) -> Self {
        if word & IS_NUMBER == IS_NUMBER {
            Self::Number(word >> 1)
        } else {
            // SAFETY: an even word came from `Arc::pack`, on the terms that our caller keeps.
            Self::Pointer(unsafe { Arc::unpack(word) })
        }
    }
}
