//! A taker with no rival, which moves the head with a plain store.
//!
//! # No rival
//! In an array that [`Taker::first`] began, every other taker is a clone. A take borrows its taker
//! mutably and cloning borrows it too, so a taker that is alone gains no rival during a take.
//! Cloning ends *plain mode* on the spot.
//!
//! # No fence
//! A put that sleeps for want of room must see each take, or be seen by it. In plain mode a take has
//! only the light half of a [`barrier`], so the sleeper ends plain mode and pays for the heavy half.
//! A take that was under way then finds the mode ended, and fences for the sake of later sleepers.
//!
//! # When
//! The heavy half interrupts the whole process. So plain mode begins only after a long streak of
//! takes at full speed, and the streak must be twice as long after each time that the mode is ended.

use std::sync::atomic as untracked;
use std::time::{Duration, Instant};

use super::{Array, Taker};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, fence};
use crate::sync::{Arc, MODEL, barrier};

/// Added to the count of an array whose takers need not be clones, so that none is ever alone.
const OPEN: u64 = 1 << 48;

/// The fewest and the most tasks in a streak.
const STREAK: (u64, u64) = (1 << 14, 1 << 20);

/// Takes that are further apart than this gain nothing from plain mode.
const FULL_SPEED: Duration = Duration::from_nanos(250);

/// How many tasks the process takes at full speed before the barrier's set-up is worth its stall.
const WORTH_SETTING_UP: u64 = 1 << 20;

static TAKEN_AT_FULL_SPEED: untracked::AtomicU64 = untracked::AtomicU64::new(0);
static EAGER: untracked::AtomicBool = untracked::AtomicBool::new(MODEL);

/// Makes every lone taker of the process begin plain mode at each new segment, whatever its speed.
/// It is for tests of the protocol.
pub fn take_plainly_at_any_speed() {
    EAGER.store(true, Relaxed);
}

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

/// A taker's side: the takes since it last looked at the clock.
pub(super) struct Streak {
    start: u64,
    began: Option<Instant>,
    length: u64,
    was_plain: bool,
}

impl Streak {
    pub fn new() -> Self {
        Self {
            start: 0,
            began: None,
            length: STREAK.0,
            was_plain: false,
        }
    }

    /// If the streak is complete at `position`, begins the next, and says whether it was fast.
    fn ends_at_full_speed(&mut self, position: u64, is_plain: bool) -> bool {
        let tasks = position.saturating_sub(self.start);
        if tasks < self.length {
            return false;
        }
        let now = Instant::now();
        let time = self.began.replace(now).map(|began| now - began);
        self.start = position;
        if std::mem::replace(&mut self.was_plain, is_plain) {
            let length = if is_plain {
                self.length / 2
            } else {
                self.length * 2
            };
            self.length = length.clamp(STREAK.0, STREAK.1);
            return false;
        }
        time.is_some_and(|time| time.as_nanos() < FULL_SPEED.as_nanos() * u128::from(tasks))
            && TAKEN_AT_FULL_SPEED.fetch_add(tasks, Relaxed) >= WORTH_SETTING_UP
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
        let is_plain = company.is_plain.load(Relaxed);
        let is_due = EAGER.load(Relaxed) || self.streak.ends_at_full_speed(position, is_plain);
        if is_due && !is_plain && barrier::is_available() {
            self.streak.was_plain = true;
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
