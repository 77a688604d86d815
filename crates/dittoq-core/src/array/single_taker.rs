//! Lets the only taker of an array advance the head with a plain store.
//!
//! # Why there is no other taker
//! If an array's first taker came from [`Taker::first`](super::Taker::first), every other taker is
//! a clone. A take borrows its taker mutably, and cloning borrows it too, so no second taker can
//! appear during a take by the only one. Cloning ends [plain-store mode](super::speed) at once.
//!
//! # Why a take needs no fence
//! A put that goes to sleep because the array is full must either see each take, or be seen by it.
//! In plain-store mode a take runs only the light half of a [`barrier`], so the sleeper ends the
//! mode and runs the heavy half. A take that was in progress then finds that the mode has ended,
//! and runs a full fence, which later sleepers rely on.

use super::speed::SpeedMonitor;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, fence};
use crate::sync::barrier;

/// This is added to the taker count of an array whose takers need not be clones, so that the count
/// is never one.
const INDEPENDENT: u64 = 1 << 48;

/// An array's count of takers, and whether they are in plain-store mode.
pub(super) struct SingleTaker {
    /// This is true only while there is one taker, and only that taker sets it.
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

    /// Counts a taker that was not cloned from another.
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
        // A sleeper that finds the mode ended by this swap also sees the plain stores before it.
        self.is_plain.swap(false, AcqRel);
    }

    pub fn remove_taker(&self) {
        // This pairs with the load in `review_speed`, so that the remaining taker's plain stores
        // come after all of this taker's takes.
        self.takers.fetch_sub(1, Release);
    }

    /// Stores `position` in `head` if the array is in plain-store mode, and returns whether it did.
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
