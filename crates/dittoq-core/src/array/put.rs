//! Putting tasks into an array: reserving slots, and then writing them.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;

use super::segment::Segment;
use super::shared::Array;
use super::slot::{Slot, Slots};
use super::tail::{Flags, ReserveError, ReservedRange, TailWord};
use crate::sync::atomic::Ordering::{Acquire, Relaxed};

/// An array with a smaller capacity gets segments sized for this one while it runs at full speed.
/// With shorter segments, it would spend a quarter of its time linking and pinning them.
const FULL_SPEED_CAPACITY: u64 = 128;

/// Why [`Array::try_put`] did not put its task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TryPutError {
    /// Another put reserved the position first.
    Contended,
    /// The fast path does not apply, so the caller must use [`Array::reserve`].
    NeedsSlowPath,
}

impl<T> Array<T> {
    /// Tries the fast path of a put once. That path needs a tail with no flag that diverts puts,
    /// room that is known from the cached count or one load of the head, and a slot that is not the
    /// last of its segment.
    ///
    /// On success it takes the task out of `source`, and returns the tail's earlier value.
    #[inline(always)]
    pub fn try_put(&self, source: &mut Option<T>) -> Result<TailWord, TryPutError> {
        let tail = self.tail();
        let word = tail.load();
        let position = word.position();
        if source.is_none()
            || word.has(Flags::SLOW_PATH | Flags::AUDITED | Flags::GROWING)
            || (position >= tail.limit() && position >= tail.refresh_limit(self.taken_at_least()))
            || position + 1 >= self.puts.end.load(Relaxed)
        {
            return Err(TryPutError::NeedsSlowPath);
        }
        let slots = Slots(self.puts.slots.load(Relaxed));
        if !tail.try_advance(word, 1, Flags::NONE) {
            return Err(TryPutError::Contended);
        }
        if let Some(task) = source.take() {
            // SAFETY: the tail stood at `position` and was not growing from before we read `end`
            // and `slots` until we advanced it, so both belong to this position's segment.
            // Advancing the tail reserved the position for us.
            unsafe { Slot::write(slots.at(position), position, task) };
        }
        Ok(word)
    }

    /// Reserves from one to `want` slots in one step, unless a flag of `stop_at` is set.
    ///
    /// `limit` returns the first position that does not fit. Its argument is the limit that would
    /// allow all of `want`, so that it can stop looking for room once it has found that much.
    #[inline]
    pub fn reserve(
        &self,
        want: u64,
        stop_at: Flags,
        limit: impl Fn(u64) -> u64,
    ) -> Result<Reservation<'_, T>, ReserveError> {
        let (reserved, (segment, grows)) =
            self.tail().reserve(want, stop_at, limit, |positions| {
                let grows = positions.end >= self.puts.end.load(Relaxed);
                let segment = self.puts.segment.load(Relaxed);
                (Flags::GROWING.when(grows), (segment, grows))
            })?;
        if grows {
            // SAFETY: we set `GROWING`, and have reserved slots in the last segment.
            unsafe { self.grow(segment, reserved.positions.end) };
        }
        Ok(Reservation {
            reserved,
            segment,
            _array: PhantomData,
        })
    }

    /// Links new segments until one of them contains `position`, and then clears `GROWING`.
    ///
    /// # Safety
    /// The caller set `GROWING`, and has an unstamped slot in `last`, which is the last segment.
    #[cold]
    unsafe fn grow(&self, mut last: *mut Segment<T>, position: u64) {
        let capacity = match self.tail().review_speed(position) {
            true => self.tail().capacity().max(FULL_SPEED_CAPACITY),
            false => self.tail().capacity(),
        };
        // SAFETY: the unstamped slot keeps its segment and all later ones linked.
        let mut segment = unsafe { &*last };
        while segment.positions().end <= position {
            // SAFETY: the unstamped slot keeps the new segment linked too, and `GROWING` keeps
            // every other put from growing the list.
            unsafe {
                last = self.takes.segments.grow(segment, capacity);
                segment = &*last;
            }
        }
        self.puts.segment.store(last, Relaxed);
        self.puts.slots.store(segment.slots().0.cast_mut(), Relaxed);
        self.puts.end.store(segment.positions().end, Relaxed);
        self.tail().set_flags(Flags::GROWING, Flags::NONE);
    }
}

/// Slots that are reserved and not yet written. Takers wait at the first of them.
#[must_use]
pub struct Reservation<'a, T> {
    reserved: ReservedRange,
    /// The segment that contains the first position.
    segment: *mut Segment<T>,
    _array: PhantomData<&'a Array<T>>,
}

impl<T> Reservation<'_, T> {
    /// Returns the reserved positions.
    #[inline]
    pub fn positions(&self) -> &Range<u64> {
        &self.reserved.positions
    }

    /// Writes a task from `tasks` to each slot. `tasks` must yield enough tasks without delay,
    /// because a slot that is left unwritten blocks the array forever.
    #[inline(always)]
    pub fn fill(self, mut tasks: impl Iterator<Item = T>) -> ReservedRange {
        let Range { mut start, end } = self.reserved.positions;
        let mut segment = self.segment;
        while start < end {
            // SAFETY: our unstamped slots keep this segment linked. We are done with its header
            // before we stamp any.
            let header = unsafe { &*segment };
            let (slots, next) = (header.slots(), header.next.load(Acquire));
            let stop = end.min(header.positions().end);
            for (position, task) in (start..stop).zip(&mut tasks) {
                // SAFETY: the position is reserved for us, and lies in this segment.
                unsafe { Slot::write(slots.at(position), position, task) };
            }
            (start, segment) = (stop, next);
        }
        self.reserved
    }
}

impl<T> fmt::Debug for Reservation<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reserved.fmt(f)
    }
}
