//! The one word that every put passes: the next position, and flags.
//!
//! A put reads the flags in the same compare-and-swap that reserves its position. So whoever
//! raises a flag learns exactly which puts came before it, and a put pays for no fence of its own.

use std::ops::{BitOr, Range};

use super::bias::Bias;
use super::{Patience, Rivals};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

const FLAG_BITS: u32 = 5;

/// A capacity that positions never reach, and that cannot overflow when added to one.
const UNBOUNDED: u64 = u64::MAX >> FLAG_BITS;

/// The flags of a [`Gate`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flags(u64);

impl Flags {
    /// No flag.
    pub const NONE: Self = Self(0);
    /// A taker is asleep, and the put must wake it.
    pub const WAKE: Self = Self(1);
    /// The gate's owner decides on each put.
    pub const SLOW_PATH: Self = Self(2);
    /// Puts are being recorded.
    pub const AUDITED: Self = Self(4);
    /// A put is linking the next segment, and others wait.
    pub(super) const GROWING: Self = Self(8);
    /// One thread changes the word with plain stores. See [`bias`](super::bias).
    const BIASED: Self = Self(16);

    /// These flags and `other`.
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// These flags if `condition` holds, and otherwise none.
    #[inline]
    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }
}

impl BitOr for Flags {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        self.and(other)
    }
}

/// A [`Gate`] at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Word(u64);

impl Word {
    /// The next position, which is also the count of tasks put.
    #[inline]
    pub fn position(self) -> u64 {
        self.0 >> FLAG_BITS
    }

    /// Whether any of `flags` is up.
    #[inline]
    pub fn has(self, flags: Flags) -> bool {
        self.0 & flags.0 != 0
    }
}

/// Positions that a put has reserved.
#[derive(Clone, Debug)]
pub struct Admission {
    /// At least one, and no more than were asked for.
    pub positions: Range<u64>,
    /// The gate as the reservation found it.
    pub word: Word,
}

/// Why a put reserved nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The position has reached the limit.
    Full,
    /// One of the flags to stop at is up.
    Flagged,
}

/// The next position, its flags, and how far it may move.
#[derive(Debug)]
#[repr(C)]
pub struct Gate {
    word: AtomicU64,
    /// A count of taken tasks that was once true. Any such count is safe, however stale.
    floor: AtomicU64,
    /// The part of the capacity that a put may use without asking the gate's owner.
    places: AtomicU64,
    /// It only steers, so the model checker does not follow it.
    capacity: std::sync::atomic::AtomicU64,
    bias: Bias,
}

impl Gate {
    pub(super) fn new() -> Self {
        Self {
            word: AtomicU64::new(0),
            floor: AtomicU64::new(0),
            places: AtomicU64::new(UNBOUNDED),
            capacity: u64::MAX.into(),
            bias: Bias::new(),
        }
    }

    /// The position and the flags.
    #[inline]
    pub fn read(&self) -> Word {
        // Pairs with the release that ends `GROWING`, and so shows the new segment.
        Word(self.word.load(Acquire))
    }

    /// Makes the flags of `mask` as in `flags`. Callers take turns for any one flag.
    #[inline]
    pub fn set(&self, mask: Flags, flags: Flags) {
        let mut word = self.read();
        while let wrong @ 1.. = (word.0 ^ flags.0) & mask.0
            && let Err(now) = self.replace(word, Word(word.0 ^ wrong))
        {
            word = now;
        }
    }

    /// One try at changing the word from `word`, which this thread read last. It fails with the
    /// word as it is now.
    #[inline]
    fn replace(&self, word: Word, next: Word) -> Result<(), Word> {
        if !word.has(Flags::BIASED) {
            let swapped = self.word.compare_exchange(word.0, next.0, AcqRel, Acquire);
            return swapped.map(drop).map_err(Word);
        }
        if self.bias.as_owner(|| self.word.store(next.0, Release)) {
            return Ok(());
        }
        (self.bias).revoke(|| _ = self.word.fetch_and(!Flags::BIASED.0, AcqRel));
        Err(self.read())
    }

    /// Gives the gate to this thread if that is due, and says whether puts come at full speed. The
    /// caller has just reached a segment at `position`.
    pub(super) fn review_speed(&self, position: u64) -> bool {
        (self.bias).review(position, || _ = self.word.fetch_or(Flags::BIASED.0, AcqRel))
    }

    /// Whether one thread moves it with plain stores.
    pub fn is_biased(&self) -> bool {
        self.read().has(Flags::BIASED)
    }

    /// Lets puts through while fewer than `places` tasks are inside, out of a `capacity` that sizes
    /// the segments. `u64::MAX` is no bound.
    #[inline]
    pub fn set_bounds(&self, places: u64, capacity: u64) {
        self.places.store(places.min(UNBOUNDED), Relaxed);
        self.capacity.store(capacity, Relaxed);
    }

    /// The most tasks that may be inside.
    #[inline]
    pub fn capacity(&self) -> u64 {
        self.capacity.load(Relaxed)
    }

    /// Notes that `taken` tasks are gone, and answers with the new [`limit`](Self::limit).
    #[inline]
    pub fn free(&self, taken: u64) -> u64 {
        if taken > self.floor.load(Relaxed) {
            self.floor.store(taken, Release);
        }
        taken + self.places.load(Relaxed)
    }

    /// Positions below this are known to fit the capacity.
    #[inline]
    pub fn limit(&self) -> u64 {
        self.floor.load(Acquire) + self.places.load(Relaxed)
    }

    /// One try at moving on from `word` by `count` positions, raising `flags`.
    #[inline]
    pub(super) fn pass(&self, word: Word, count: u64, flags: Flags) -> bool {
        let next = (word.0 + (count << FLAG_BITS)) | flags.0;
        self.replace(word, Word(next)).is_ok()
    }

    /// Watches the other puts, after losing a race to one.
    pub fn rivals(&self) -> Rivals {
        Rivals::watch(|| self.read().position())
    }

    /// Reserves up to `want` positions below `limit(end)`, where `end` is the limit that would
    /// admit them all. `prepare` runs before each try, and names flags to raise with it.
    #[inline]
    pub(super) fn admit<P>(
        &self,
        want: u64,
        stop_at: Flags,
        limit: impl Fn(u64) -> u64,
        prepare: impl Fn(&Range<u64>) -> (Flags, P),
    ) -> Result<(Admission, P), Refusal> {
        assert!((1..=u64::from(u32::MAX)).contains(&want));
        let mut patience = Patience::default();
        loop {
            let word = self.read();
            if word.has(stop_at) {
                return Err(Refusal::Flagged);
            }
            if word.has(Flags::GROWING) {
                patience.wait();
                continue;
            }
            // The limit is read after the position, so "full" was true when it was read.
            let start = word.position();
            let positions = start..limit(start + want).min(start + want);
            if positions.is_empty() {
                return Err(Refusal::Full);
            }
            let (flags, prepared) = prepare(&positions);
            if self.pass(word, positions.end - start, flags) {
                return Ok((Admission { positions, word }, prepared));
            }
            self.rivals().back_off();
        }
    }
}

/// A [`Gate`] with no slots behind it, to stand in front of any other collection.
#[derive(Debug)]
pub struct Turnstile(Gate);

impl Default for Turnstile {
    fn default() -> Self {
        Self(Gate::new())
    }
}

impl Turnstile {
    /// Its gate.
    pub fn gate(&self) -> &Gate {
        &self.0
    }

    /// Reserves positions as [`Array::reserve`](super::Array::reserve) does.
    pub fn reserve(
        &self,
        want: u64,
        stop_at: Flags,
        limit: impl Fn(u64) -> u64,
    ) -> Result<Admission, Refusal> {
        let admitted = self.0.admit(want, stop_at, limit, |_| (Flags::NONE, ()));
        admitted.map(|(admission, ())| admission)
    }
}
