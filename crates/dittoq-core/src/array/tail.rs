//! The tail of a queue: one atomic word that holds the next position to put at, and some flags.
//!
//! A put reads the flags in the same compare-and-swap that reserves its position. So a thread that
//! sets a flag learns exactly which puts came before it, and a put needs no fence of its own.

use std::ops::{BitOr, Range};

use super::bias::Bias;
use super::contention::{Contention, SpinWait};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

const FLAG_BITS: u32 = 5;

/// A capacity that positions never reach, and that cannot overflow when added to one.
const UNBOUNDED: u64 = u64::MAX >> FLAG_BITS;

/// The flags of a [`Tail`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flags(u64);

impl Flags {
    /// The empty set of flags.
    pub const NONE: Self = Self(0);
    /// A taker is asleep, and the put must wake it.
    pub const WAKE: Self = Self(1);
    /// A put must not reserve by itself. The channel decides on each put, under its lock.
    pub const SLOW_PATH: Self = Self(2);
    /// An audit is recording the puts.
    pub const AUDITED: Self = Self(4);
    /// One put is linking the next segment, and the other puts must wait.
    pub(super) const GROWING: Self = Self(8);
    /// One thread changes the word with plain stores. See [`bias`](super::bias).
    const BIASED: Self = Self(16);

    /// Returns the union of these flags and `other`.
    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Returns these flags if `condition` holds, and otherwise none.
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

/// The value of a [`Tail`] at one instant.
#[derive(Clone, Copy, Debug)]
pub struct TailWord(u64);

impl TailWord {
    /// Returns the next position, which is also the number of tasks that have been put.
    #[inline]
    pub fn position(self) -> u64 {
        self.0 >> FLAG_BITS
    }

    /// Returns whether any of `flags` is set.
    #[inline]
    pub fn has(self, flags: Flags) -> bool {
        self.0 & flags.0 != 0
    }
}

/// The positions that a put has reserved.
#[derive(Clone, Debug)]
pub struct ReservedRange {
    /// The range has at least one position, and no more than the put asked for.
    pub positions: Range<u64>,
    /// The value of the tail just before the reservation.
    pub word: TailWord,
}

/// Why a put reserved nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReserveError {
    /// The position has reached the limit.
    Full,
    /// One of the flags in `stop_at` is set.
    Flagged,
}

/// The next position to put at, its flags, and the limit that the capacity sets on it.
#[derive(Debug)]
#[repr(C)]
pub struct Tail {
    word: AtomicU64,
    /// A count of taken tasks that was true at some time. A stale count is safe, because it only
    /// makes the limit lower.
    cached_taken: AtomicU64,
    /// The part of the capacity that a put may use without the channel's lock.
    open_capacity: AtomicU64,
    /// The whole capacity. Only heuristics read it, so loom need not model it.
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

    /// Loads the position and the flags.
    #[inline]
    pub fn load(&self) -> TailWord {
        // This pairs with the release that clears `GROWING`, and so makes the new segment visible.
        TailWord(self.word.load(Acquire))
    }

    /// Sets or clears each flag of `mask` so that it matches `flags`. Calls that change the same
    /// flag must not overlap.
    #[inline]
    pub fn set_flags(&self, mask: Flags, flags: Flags) {
        let mut word = self.load();
        while let wrong @ 1.. = (word.0 ^ flags.0) & mask.0
            && let Err(now) = self.try_replace(word, TailWord(word.0 ^ wrong))
        {
            word = now;
        }
    }

    /// Tries once to replace `word`, which is the value that this thread read last. On failure it
    /// returns the current value.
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

    /// Biases the tail to this thread if that is due, and returns whether puts are arriving at full
    /// speed. The caller has just reached a segment at `position`.
    pub(super) fn review_speed(&self, position: u64) -> bool {
        (self.bias).review_speed(position, || _ = self.word.fetch_or(Flags::BIASED.0, AcqRel))
    }

    /// Returns whether one thread advances the tail with plain stores.
    pub fn is_biased(&self) -> bool {
        self.load().has(Flags::BIASED)
    }

    /// Allows puts while the queue holds fewer than `open_capacity` tasks. `capacity` is the whole
    /// capacity, which sizes the segments. For both, `u64::MAX` means no bound.
    #[inline]
    pub fn set_bounds(&self, open_capacity: u64, capacity: u64) {
        self.open_capacity
            .store(open_capacity.min(UNBOUNDED), Relaxed);
        self.capacity.store(capacity, Relaxed);
    }

    /// Returns the most tasks that the queue may hold.
    #[inline]
    pub fn capacity(&self) -> u64 {
        self.capacity.load(Relaxed)
    }

    /// Records that `taken` tasks have left, and returns the new [`limit`](Self::limit).
    #[inline]
    pub fn refresh_limit(&self, taken: u64) -> u64 {
        if taken > self.cached_taken.load(Relaxed) {
            self.cached_taken.store(taken, Release);
        }
        taken + self.open_capacity.load(Relaxed)
    }

    /// Returns the first position that is not known to fit the capacity.
    #[inline]
    pub fn limit(&self) -> u64 {
        self.cached_taken.load(Acquire) + self.open_capacity.load(Relaxed)
    }

    /// Tries once to advance from `word` by `count` positions, and to set `flags` in the same step.
    #[inline]
    pub(super) fn try_advance(&self, word: TailWord, count: u64, flags: Flags) -> bool {
        let next = (word.0 + (count << FLAG_BITS)) | flags.0;
        self.try_replace(word, TailWord(next)).is_ok()
    }

    /// Measures how busy the other puts are. Call it after losing a race to one of them.
    pub fn measure_contention(&self) -> Contention {
        Contention::measure(|| self.load().position())
    }

    /// Reserves up to `want` positions below `limit(end)`, where `end` is the limit that would
    /// allow them all. `prepare` runs before each attempt, and returns the flags to set with it.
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
            // The limit is read after the position, so the queue really was full at that read.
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

/// A [`Tail`] with no slots, which numbers and limits the puts of any other collection.
///
/// It is a type of its own so that safe code cannot advance an array's tail without linking the
/// segments for those positions.
#[derive(Debug)]
pub struct DetachedTail(Tail);

impl Default for DetachedTail {
    fn default() -> Self {
        Self(Tail::new())
    }
}

impl DetachedTail {
    /// Returns the tail.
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
