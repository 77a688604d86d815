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

use super::speed::SpeedMonitor;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, fence};
use crate::sync::barrier;

/// Added to the count of an array whose takers need not be clones, so that none is ever alone.
const INDEPENDENT: u64 = 1 << 48;

/// An array's side of the protocol.
pub(super) struct SingleTaker {
    /// True only while there is one taker. Only that taker sets it.
    is_plain: AtomicBool,
    takers: AtomicU64,
}

impl SingleTaker {
    pub fn new() -> Self {
        Self {
            is_plain: AtomicBool::new(false),
            takers: AtomicU64::new(INDEPENDENT),
        }
    }

    /// Counts a taker that is no clone.
    pub fn add_independent(&self) {
        let takers = self.takers.fetch_add(1, Relaxed);
        assert!(takers >= INDEPENDENT, "this array's takers must be clones");
    }

    /// Counts the first taker, and requires every later one to be a clone.
    #[inline]
    pub fn add_first(&self) {
        self.takers.store(1, Relaxed);
    }

    /// Counts a clone of a taker, and ends plain-store mode.
    #[inline]
    pub fn add_clone(&self) {
        self.takers.fetch_add(1, Relaxed);
        // A sleeper that finds the mode ended here sees the plain takes that came before.
        self.is_plain.swap(false, AcqRel);
    }

    pub fn remove_taker(&self) {
        // Pairs with the load in `review_streak`, so that a plain take follows all of ours.
        self.takers.fetch_sub(1, Release);
    }

    /// Moves `head` to `position` if the array is in plain mode.
    #[inline]
    pub fn try_plain_store(&self, head: &AtomicU64, position: u64) -> bool {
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

    /// Begins plain-store mode if there is one taker and `speed` says that it is due. The caller
    /// has just reached a segment at `position`.
    #[inline]
    pub fn review_speed(&self, speed: &mut SpeedMonitor, position: u64) {
        if self.takers.load(Acquire) != 1 {
            return;
        }
        if speed.is_due(position, self.is_plain.load(Relaxed)) {
            self.is_plain.store(true, Relaxed);
            // Either a sleeper sees the mode, or our later takes see the sleeper.
            fence(SeqCst);
        }
    }

    /// Fences for a put that is about to sleep, and ends plain-store mode if it is on.
    #[inline]
    pub fn fence_against_takes(&self) {
        fence(SeqCst);
        if self.is_plain.load(Acquire) {
            self.is_plain.store(false, Relaxed);
            barrier::heavy();
        }
    }

    pub fn uses_plain_stores(&self) -> bool {
        self.is_plain.load(Relaxed)
    }
}
