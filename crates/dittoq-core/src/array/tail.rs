//! The one word that every put passes: the next position, and flags.
//!
//! A put reads the flags in the same compare-and-swap that reserves its position. So whoever
//! raises a flag learns exactly which puts came before it, and a put pays for no fence of its own.

use std::ops::{BitOr, Range};

use super::bias::Bias;
use super::contention::{Contention, SpinWait};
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
    pub const fn union(self, other: Self) -> Self {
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
        self.union(other)
    }
}

/// A [`Gate`] at one instant.
#[derive(Clone, Copy, Debug)]
pub struct TailWord(u64);

impl TailWord {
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
pub struct ReservedRange {
    /// At least one, and no more than were asked for.
    pub positions: Range<u64>,
    /// The gate as the reservation found it.
    pub word: TailWord,
}

/// Why a put reserved nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReserveError {
    /// The position has reached the limit.
    Full,
    /// One of the flags to stop at is up.
    Flagged,
}

/// The next position, its flags, and how far it may move.
#[derive(Debug)]
#[repr(C)]
pub struct Tail {
    word: AtomicU64,
    /// A count of taken tasks that was once true. Any such count is safe, however stale.
    cached_taken: AtomicU64,
    /// The part of the capacity that a put may use without asking the gate's owner.
    open_capacity: AtomicU64,
    /// It only steers, so the model checker does not follow it.
    capacity: std::sync::atomic::AtomicU64,
    bias: Bias,
}

impl Tail {
    pub(super) fn new() -> Self {
        Self {
            word: AtomicU64::new(0),
            cached_taken: AtomicU64::new(0),
            open_capacity: AtomicU64::new(UNBOUNDED),
            capacity: u64::MAX.into(),
            bias: Bias::new(),
        }
    }

    /// The position and the flags.
    #[inline]
    pub fn load(&self) -> TailWord {
        // Pairs with the release that ends `GROWING`, and so shows the new segment.
        TailWord(self.word.load(Acquire))
    }

    /// Makes the flags of `mask` as in `flags`. Callers take turns for any one flag.
    #[inline]
    pub fn set_flags(&self, mask: Flags, flags: Flags) {
        let mut word = self.load();
        while let wrong @ 1.. = (word.0 ^ flags.0) & mask.0
            && let Err(now) = self.try_replace(word, TailWord(word.0 ^ wrong))
        {
            word = now;
        }
    }

    /// One try at changing the word from `word`, which this thread read last. It fails with the
    /// word as it is now.
    #[inline]
    fn try_replace(&self, word: TailWord, next: TailWord) -> Result<(), TailWord> {
        if !word.has(Flags::BIASED) {
            let swapped = self.word.compare_exchange(word.0, next.0, AcqRel, Acquire);
            return swapped.map(drop).map_err(TailWord);
        }
        if self.bias.as_owner(|| self.word.store(next.0, Release)) {
            return Ok(());
        }
        (self.bias).revoke(|| _ = self.word.fetch_and(!Flags::BIASED.0, AcqRel));
        Err(self.load())
    }

    /// Gives the gate to this thread if that is due, and says whether puts come at full speed. The
    /// caller has just reached a segment at `position`.
    pub(super) fn review_speed(&self, position: u64) -> bool {
        (self.bias).review_speed(position, || _ = self.word.fetch_or(Flags::BIASED.0, AcqRel))
    }

    /// Whether one thread moves it with plain stores.
    pub fn is_biased(&self) -> bool {
        self.load().has(Flags::BIASED)
    }

    /// Lets puts through while fewer than `places` tasks are inside, out of a `capacity` that sizes
    /// the segments. `u64::MAX` is no bound.
    #[inline]
    pub fn set_bounds(&self, open_capacity: u64, capacity: u64) {
        self.open_capacity
            .store(open_capacity.min(UNBOUNDED), Relaxed);
        self.capacity.store(capacity, Relaxed);
    }

    /// The most tasks that may be inside.
    #[inline]
    pub fn capacity(&self) -> u64 {
        self.capacity.load(Relaxed)
    }

    /// Notes that `taken` tasks are gone, and answers with the new [`limit`](Self::limit).
    #[inline]
    pub fn refresh_limit(&self, taken: u64) -> u64 {
        if taken > self.cached_taken.load(Relaxed) {
            self.cached_taken.store(taken, Release);
        }
        taken + self.open_capacity.load(Relaxed)
    }

    /// Positions below this are known to fit the capacity.
    #[inline]
    pub fn limit(&self) -> u64 {
        self.cached_taken.load(Acquire) + self.open_capacity.load(Relaxed)
    }

    /// One try at moving on from `word` by `count` positions, raising `flags`.
    #[inline]
    pub(super) fn try_advance(&self, word: TailWord, count: u64, flags: Flags) -> bool {
        let next = (word.0 + (count << FLAG_BITS)) | flags.0;
        self.try_replace(word, TailWord(next)).is_ok()
    }

    /// Watches the other puts, after losing a race to one.
    pub fn measure_contention(&self) -> Contention {
        Contention::measure(|| self.load().position())
    }

    /// Reserves up to `want` positions below `limit(end)`, where `end` is the limit that would
    /// admit them all. `prepare` runs before each try, and names flags to raise with it.
    #[inline]
    pub(super) fn reserve<P>(
        &self,
        want: u64,
        stop_at: Flags,
        limit: impl Fn(u64) -> u64,
        prepare: impl Fn(&Range<u64>) -> (Flags, P),
    ) -> Result<(ReservedRange, P), ReserveError> {
        assert!((1..=u64::from(u32::MAX)).contains(&want));
        let mut spin_wait = SpinWait::default();
        loop {
            let word = self.load();
            if word.has(stop_at) {
                return Err(ReserveError::Flagged);
            }
            if word.has(Flags::GROWING) {
                spin_wait.wait();
                continue;
            }
            // The limit is read after the position, so "full" was true when it was read.
            let start = word.position();
            let positions = start..limit(start + want).min(start + want);
            if positions.is_empty() {
                return Err(ReserveError::Full);
            }
            let (flags, prepared) = prepare(&positions);
            if self.try_advance(word, positions.end - start, flags) {
                return Ok((ReservedRange { positions, word }, prepared));
            }
            self.measure_contention().back_off();
        }
    }
}

/// A [`Gate`] with no slots behind it, to stand in front of any other collection.
#[derive(Debug)]
pub struct DetachedTail(Tail);

impl Default for DetachedTail {
    fn default() -> Self {
        Self(Tail::new())
    }
}

impl DetachedTail {
    /// Its gate.
    pub fn tail(&self) -> &Tail {
        &self.0
    }

    /// Reserves positions as [`Array::reserve`](super::Array::reserve) does.
    pub fn reserve(
        &self,
        want: u64,
        stop_at: Flags,
        limit: impl Fn(u64) -> u64,
    ) -> Result<ReservedRange, ReserveError> {
        let reserved = self.0.reserve(want, stop_at, limit, |_| (Flags::NONE, ()));
        reserved.map(|(reserved, ())| reserved)
    }
}
