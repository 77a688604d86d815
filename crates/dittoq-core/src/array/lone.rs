//! A taker with no rival, which moves the head with a plain store.
//!
//! # No rival
//! In an array that [`Taker::first`] began, every other taker is a clone. A take borrows its taker
//! mutably and cloning borrows it too, so a taker that is alone gains no rival during a take.
//! Cloning ends [plain mode](super::streak) on the spot.
//!
//! # No fence
//! A put that sleeps for want of room must see each take, or be seen by it. In plain mode a take
//! has only the light half of a [`barrier`], so the sleeper ends plain mode and pays for the heavy
//! half. A take that was under way then finds the mode ended, and fences for the sake of later
//! sleepers.

use super::{Array, Taker};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, fence};
use crate::sync::{Arc, barrier};

/// Added to the count of an array whose takers need not be clones, so that none is ever alone.
const OPEN: u64 = 1 << 48;

/// An array's side of the protocol.
pub(super) struct Company {
    /// True only while there is one taker. Only that taker sets it.
    is_plain: AtomicBool,
    takers: AtomicU64,
}

impl Company {
    pub fn new() -> Self {
        Self {
            is_plain: AtomicBool::new(false),
            takers: AtomicU64::new(OPEN),
        }
    }

    /// Counts a taker that is no clone.
    pub fn admit_stranger(&self) {
        let takers = self.takers.fetch_add(1, Relaxed);
        assert!(takers >= OPEN, "this array's takers must be clones");
    }

    pub fn leave(&self) {
        // Pairs with the load in `review_streak`, so that a plain take follows all of ours.
        self.takers.fetch_sub(1, Release);
    }

    /// Moves `head` to `position` if the array is in plain mode.
    #[inline]
    pub fn move_plainly(&self, head: &AtomicU64, position: u64) -> bool {
        if !self.is_plain.load(Relaxed) {
            return false;
        }
        head.store(position, Release);
        barrier::light();
        if !self.is_plain.load(Relaxed) {
            fence(SeqCst);
        }
        true
    }
}

impl<T> Taker<T> {
    /// The first taker of `array`. Any other must be a clone of it, or of a clone.
    pub fn first(array: Array<T>) -> Self {
        array.head.company.takers.store(1, Relaxed);
        Self::counted(Arc::new(array))
    }

    /// Begins plain mode if it is due. The caller has just reached a segment at `position`.
    pub(super) fn review_streak(&mut self, position: u64) {
        let company = &self.array.head.company;
        if company.takers.load(Acquire) != 1 {
            return;
        }
        if self.streak.is_due(position, company.is_plain.load(Relaxed)) {
            company.is_plain.store(true, Relaxed);
            // Either a sleeper sees the mode, or our later takes see the sleeper.
            fence(SeqCst);
        }
    }
}

impl<T> Clone for Taker<T> {
    /// Another taker of the same array.
    fn clone(&self) -> Self {
        let company = &self.array.head.company;
        company.takers.fetch_add(1, Relaxed);
        // A sleeper that finds the mode ended here sees the plain takes that came before.
        company.is_plain.swap(false, AcqRel);
        Self::counted(Arc::clone(&self.array))
    }
}

impl<T> Array<T> {
    /// The fence of a put that is about to sleep: each take is then either counted in
    /// [`taken`](Self::taken), or sees the caller's earlier stores. Callers take turns.
    pub fn fence_against_takes(&self) {
        fence(SeqCst);
        let is_plain = &self.head.company.is_plain;
        if is_plain.load(Acquire) {
            is_plain.store(false, Relaxed);
            barrier::heavy();
        }
    }

    /// Whether takes move the head with a plain store.
    pub fn is_taken_plainly(&self) -> bool {
        self.head.company.is_plain.load(Relaxed)
    }
}
