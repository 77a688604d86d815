//! The sequentially consistent registers that the algorithms are written against.
//!
//! The published proofs assume sequential consistency, so every access is `SeqCst`, and each
//! pairs with every other. On x86 that makes a read a plain load and a write one `xchg`.
//!
//! A [`Register`] owns the value packed in it. Whoever swaps a value out has the epoch collector
//! drop it, so a reader may borrow what it saw for as long as it stays pinned. That also rules out
//! ABA: an address is not used again while anyone who saw it is pinned.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;

use crossbeam_epoch::Guard;

use super::value::Packed;
use crate::sync::MODEL;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};

/// A register that holds a plain number.
pub(super) struct Word(AtomicU64);

impl Word {
    pub(super) fn new(word: u64) -> Self {
        Self(AtomicU64::new(word))
    }

    #[inline]
    pub(super) fn read(&self) -> u64 {
        // Loom takes a `SeqCst` load for an acquire, and so would try outcomes that the language
        // forbids. It also skips orders in which a load precedes another thread's load and store.
        // Adding zero is the same read, and one that loom models exactly.
        if MODEL {
            return self.0.fetch_add(0, SeqCst);
        }
        self.0.load(SeqCst)
    }

    /// Returns what was there.
    #[inline]
    pub(super) fn write(&self, word: u64) -> u64 {
        self.0.swap(word, SeqCst)
    }

    #[inline]
    fn write_if(&self, expected: u64, word: u64) -> bool {
        self.0
            .compare_exchange(expected, word, SeqCst, SeqCst)
            .is_ok()
    }
}

/// Keeps alive whatever is read from registers meanwhile.
pub(super) struct Pin(Option<Guard>);

impl Pin {
    #[inline]
    pub(super) fn new() -> Self {
        Self(Some(crossbeam_epoch::pin()))
    }

    /// A pin for registers of `V` alone, which costs nothing if `V` is plain data.
    #[inline]
    pub(super) fn only_for<V: Packed>() -> Self {
        Self(V::OWNS.then(crossbeam_epoch::pin))
    }

    #[inline]
    fn guard(&self) -> &Guard {
        self.0.as_ref().expect("a pin for plain data met a pointer")
    }
}

/// The word of a register that owns nothing. No owning value packs to it.
const VACANT: u64 = u64::MAX;

/// A register that holds a `V`.
pub(super) struct Register<V: Packed> {
    word: Word,
    owns: PhantomData<V>,
}

impl<V: Packed> Register<V> {
    pub(super) fn new(value: V) -> Self {
        Self::from_word(value.pack())
    }

    /// A register that must be written before it is read.
    pub(super) fn vacant() -> Self {
        Self::from_word(VACANT)
    }

    fn from_word(word: u64) -> Self {
        Self {
            word: Word::new(word),
            owns: PhantomData,
        }
    }

    #[inline]
    pub(super) fn read<'p>(&'p self, pin: &'p Pin) -> Seen<'p, V> {
        let word = self.word.read();
        if V::OWNS {
            assert!(pin.0.is_some() && word != VACANT, "unprotected read");
        }
        Seen {
            // SAFETY: if `V` owns memory, then
            // 1. the word is not `VACANT`, so it came from `pack`;
            // 2. it was in the register while we were pinned, so `retire` drops it after `'p`;
            // 3. the register is borrowed for `'p`, so its own drop comes later too;
            // 4. this copy is never dropped.
            value: ManuallyDrop::new(unsafe { V::unpack(word) }),
            word,
            pinned: PhantomData,
        }
    }

    #[inline]
    pub(super) fn write(&self, value: V, pin: &Pin) {
        let old = self.word.write(value.pack());
        // SAFETY: the swap took `old` out of this register.
        unsafe { Self::retire(old, pin) }
    }

    /// Tries once to replace what was `seen` with `value`.
    pub(super) fn write_if(&self, seen: &Seen<'_, V>, value: V, pin: &Pin) {
        let word = value.pack();
        if self.word.write_if(seen.word, word) {
            // SAFETY: the CAS took that word out of this register.
            unsafe { Self::retire(seen.word, pin) }
        } else {
            // SAFETY: the word was packed above, and nobody else has seen it.
            drop(unsafe { V::unpack(word) });
        }
    }

    /// Lets go of the value. The register must be written before it is read again.
    pub(super) fn vacate(&self, pin: &Pin) {
        if V::OWNS {
            // SAFETY: the swap takes the old word out of this register.
            unsafe { Self::retire(self.word.write(VACANT), pin) }
        }
    }

    /// # Safety
    ///
    /// The caller has just taken `word` out of a `Register<V>`, and so owns it.
    #[inline]
    unsafe fn retire(word: u64, pin: &Pin) {
        // The collector frees about four objects for each pin. Handing it words that own nothing,
        // such as C-Snap's blank cells, would make garbage faster than that.
        if word != VACANT && V::needs_drop(word) {
            // SAFETY: we own the word, and this runs once every thread that could have read it
            // from the register has unpinned.
            pin.guard().defer(move || drop(unsafe { V::unpack(word) }));
        }
    }
}

impl<V: Packed> Drop for Register<V> {
    fn drop(&mut self) {
        if V::OWNS {
            // Relaxed: whatever made this borrow exclusive has ordered it after every write.
            let word = self.word.0.load(Relaxed);
            if word != VACANT {
                // SAFETY: the register owns the word, and every `Seen` borrowed the register.
                drop(unsafe { V::unpack(word) });
            }
        }
    }
}

/// What a read found, borrowed for as long as the reader stays pinned.
pub(super) struct Seen<'p, V> {
    value: ManuallyDrop<V>,
    word: u64,
    pinned: PhantomData<&'p Pin>,
}

impl<V> Seen<'_, V> {
    /// Whether both reads found the same word: for pointers, the same allocation.
    pub(super) fn is(&self, other: &Self) -> bool {
        self.word == other.word
    }

    #[inline]
    pub(super) fn cloned(&self) -> V
    where
        V: Clone,
    {
        V::clone(self)
    }
}

impl<V> Deref for Seen<'_, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        &self.value
    }
}
