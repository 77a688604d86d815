//! Taking tasks out of an array.

use std::fmt;
use std::ops::Range;
use std::ptr;

use super::contention::Contention;
use super::order::TakeOrder;
use super::runs::RunSearch;
use super::segment::Segment;
use super::segment_list::PinnedSegment;
use super::shared::Array;
use super::slot::{Slot, Slots};
use super::speed::SpeedMonitor;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{Arc, fence_after_rmw};

/// Whether a take may return a task that another take won.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// The take may return a duplicate, if the task is plain data and no other task follows it.
    Allowed,
    /// The take tries again instead of returning a duplicate.
    Never,
}

/// The result of a successful take.
#[derive(Clone, Copy, Debug)]
pub struct Taken {
    /// The task's position, which is the number of tasks that were put before it.
    pub position: u64,
    /// Whether another take won the race for the task.
    pub duplicate: bool,
}

/// Why a take found no task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TakeError {
    /// Every task had been taken, and the tail stood at this position.
    Empty(u64),
    /// Another call is in progress, and the result depends on it.
    Busy,
}

/// A handle that takes tasks from an [`Array`].
///
/// A taker's *span* is the range of positions from a head to `end`: the remainder of a segment, or
/// of a run. While the taker has a span, it keeps that segment pinned.
pub struct Taker<T> {
    /// This points to the array's head, or to the head of a run in the pinned segment.
    head: *const AtomicU64,
    /// The first position after the span, or zero if there is no span.
    end: u64,
    slots: Slots<T>,
    /// The end of the span that the taker gave up in [`unpin`](Self::unpin), or zero.
    unpinned_end: u64,
    /// Whether the taker has lost a race since it last
    /// [measured contention](Self::measure_contention).
    lost_race: bool,
    speed: SpeedMonitor,
    pinned: Option<PinnedSegment<T>>,
    array: Arc<Array<T>>,
}

// SAFETY: the pointers lead into the array, which may be shared between threads if `T` is `Send`.
unsafe impl<T: Send> Send for Taker<T> {}
// SAFETY: nothing is reached through `&Taker` but the array.
unsafe impl<T: Send> Sync for Taker<T> {}

impl<T> Taker<T> {
    /// Creates a taker of `array`. It pins nothing until its first take.
    ///
    /// # Panics
    /// Panics if the array has had a [`first`](Self::first) taker.
    pub fn new(array: Arc<Array<T>>) -> Self {
        array.takes.single_taker.add_independent();
        Self::already_counted(array)
    }

    /// Creates the first taker of `array`. Every other taker must be cloned from an existing one.
    pub fn first(array: Array<T>) -> Self {
        array.takes.single_taker.add_first();
        Self::already_counted(Arc::new(array))
    }

    fn already_counted(array: Arc<Array<T>>) -> Self {
        Self {
            head: &array.takes.head,
            end: 0,
            slots: Slots(ptr::null()),
            unpinned_end: 0,
            lost_race: false,
            speed: SpeedMonitor::new(),
            pinned: None,
            array,
        }
    }

    /// Returns the array that this taker takes from.
    pub fn array(&self) -> &Arc<Array<T>> {
        &self.array
    }

    /// Returns whether this taker takes from `array`.
    #[inline]
    pub fn belongs_to(&self, array: &Arc<Array<T>>) -> bool {
        Arc::ptr_eq(&self.array, array)
    }

    /// Unpins the taker's segment. A taker should do this before it goes idle.
    pub fn unpin(&mut self) {
        self.unpinned_end = self.unpinned_end.max(self.end);
        if let Some(pinned) = self.clear_span() {
            // SAFETY: a taker pins segments only in its own array's list.
            unsafe { self.array.takes.segments.unpin(pinned) };
        }
    }

    /// Like [`unpin`](Self::unpin), but keeps a short segment, which holds little memory. A taker
    /// that sleeps after every few tasks would otherwise spend most of its time pinning.
    pub fn unpin_if_long(&mut self) {
        let is_long = |pinned: &PinnedSegment<T>| pinned.len() > Segment::<T>::SHORT_LEN;
        if self.pinned.as_ref().is_some_and(is_long) {
            self.unpin();
        }
    }

    /// Gives up the span, and returns the pin for the caller to release.
    fn clear_span(&mut self) -> Option<PinnedSegment<T>> {
        (self.head, self.end) = (&self.array.takes.head, 0);
        self.pinned.take()
    }

    /// # Safety
    /// `head` is the array's head or the head of a run in the pinned segment, and it is the head
    /// for that segment's positions up to `end`. The caller has seen it reach that segment.
    unsafe fn set_span(&mut self, head: *const AtomicU64, end: u64) {
        let slots = self.pinned.as_ref().expect("a span needs a pin").slots();
        (self.head, self.end, self.slots) = (head, end, slots);
    }

    #[inline]
    fn head(&self) -> &AtomicU64 {
        // SAFETY: the head is in the array or in the pinned segment, and we keep both alive.
        unsafe { &*self.head }
    }

    /// Returns the slot of `position`, if it is in the span and stamped.
    #[inline]
    fn ready_slot(&self, position: u64) -> Option<&Slot<T>> {
        // SAFETY: `end` is above zero only while `slots` are the pinned segment's.
        let slot = || unsafe { &*self.slots.at(position) };
        (position < self.end)
            .then(slot)
            .filter(|slot| slot.is_ready(position))
    }

    /// Returns up to `limit` consecutive stamped slots of the span, from `start` on. `start` must
    /// be a value that was just read from the head.
    #[inline]
    fn stamped_slots(&self, start: u64, limit: usize) -> &[Slot<T>] {
        if start >= self.end {
            return &[];
        }
        let count = limit.min((self.end - start) as usize);
        // SAFETY: there is a span, so `slots` are the pinned segment's, and these lie within it.
        let slots = unsafe { std::slice::from_raw_parts(self.slots.at(start), count) };
        let unstamped = (slots.iter().zip(start..)).position(|(slot, at)| !slot.is_ready(at));
        &slots[..unstamped.unwrap_or(count)]
    }

    /// Tries once to advance the head past `positions`. A success is ordered before the caller's
    /// later `SeqCst` loads, as seen by a put that has called [`Array::fence_against_takes`].
    #[inline]
    fn try_advance_head(&self, positions: Range<u64>) -> bool {
        let head = self.head();
        let single_taker = &self.array.takes.single_taker;
        if single_taker.try_plain_store(head, positions.end) {
            return true;
        }
        let moved = head.compare_exchange(positions.start, positions.end, SeqCst, Relaxed);
        fence_after_rmw();
        moved.is_ok()
    }

    /// Returns whether the next slot is in the span but not yet written. Unlike a failed take, this
    /// does not read the tail, so the puts keep that cache line.
    #[inline]
    pub fn has_caught_up(&self) -> bool {
        let position = self.head().load(Acquire);
        position < self.end && self.ready_slot(position).is_none()
    }

    /// Measures how busy the other takers of this span are, if the last attempt lost a race to one.
    #[inline]
    pub fn measure_contention(&mut self) -> Option<Contention> {
        std::mem::take(&mut self.lost_race)
            .then(|| Contention::measure(|| self.head().load(Relaxed)))
    }

    fn back_off(&mut self) {
        if let Some(contention) = self.measure_contention() {
            contention.back_off();
        }
    }

    /// Moves the taker to a span whose head was just seen at a stamped slot.
    fn find_span(&mut self) -> Result<(), TakeError> {
        match self.array.takes.segments.order {
            TakeOrder::Fifo => self.find_oldest_span(),
            TakeOrder::PerRun => self.find_run_span(),
        }
    }

    fn find_oldest_span(&mut self) -> Result<(), TakeError> {
        loop {
            let position = self.array.takes.head.load(Acquire);
            if self.ready_slot(position).is_some() {
                return Ok(());
            }
            if position < self.end {
                return self.empty_or_busy(position);
            }
            if let Some(exhausted) = self.clear_span() {
                // SAFETY: the pin is from this list, and the head has passed its segment.
                unsafe { self.array.takes.segments.unpin_and_unlink(exhausted) };
            } else if self.array.tail().load().position() == position {
                return Err(TakeError::Empty(position));
            }
            let segment = self.pinned.insert(self.array.takes.segments.pin());
            let end = segment.positions().end;
            (self.array.takes.single_taker).review_speed(&mut self.speed, position);
            // SAFETY: a segment becomes the first one only after the head has reached it.
            unsafe { self.set_span(&self.array.takes.head, end) };
        }
    }

    fn find_run_span(&mut self) -> Result<(), TakeError> {
        loop {
            let segment = self
                .pinned
                .get_or_insert_with(|| self.array.takes.segments.pin());
            // A taker that has unpinned finishes its earlier run first. It would otherwise skip
            // those tasks, and then wait for new ones in a later run while they are still there.
            let resumed = segment.resume_run(std::mem::take(&mut self.unpinned_end));
            match resumed.unwrap_or_else(|| segment.find_run()) {
                RunSearch::Run(index) => {
                    let head = &raw const segment.runs[index as usize].0;
                    let end = segment.run_start(index + 1);
                    // SAFETY: these are the head and the end of one run in the pinned segment.
                    unsafe { self.set_span(head, end) };
                    (self.array.takes.single_taker).review_speed(&mut self.speed, end);
                    return Ok(());
                }
                RunSearch::Unstamped(position) => return self.empty_or_busy(position),
                RunSearch::Exhausted => {
                    let end = segment.positions().end;
                    self.array.takes.head.fetch_max(end, Release);
                    let exhausted = self.clear_span().expect("pinned above");
                    // SAFETY: the pin is from this list, and every run's head is at its end.
                    unsafe { self.array.takes.segments.unpin_and_unlink(exhausted) };
                }
            }
        }
    }

    /// Returns the error for a take that found every position below `position` taken, and no stamp
    /// in the slot at `position`.
    fn empty_or_busy(&self, position: u64) -> Result<(), TakeError> {
        if self.array.tail().load().position() == position {
            Err(TakeError::Empty(position))
        } else {
            Err(TakeError::Busy)
        }
    }

    /// Tries the fast path of a take once, which stores the span's next task in `target`. `target`
    /// must be empty.
    ///
    /// This function and its callers pass a target instead of returning the task. An unoptimised
    /// build would keep a copy of a returned task in every frame, and large tasks would overflow
    /// the stack.
    #[inline]
    pub fn try_take(&mut self, target: &mut Option<T>, sharing: Sharing) -> Option<Taken> {
        let position = self.head().load(Acquire);
        let slot = self.ready_slot(position)?;
        let cloner = self.array.cloner();
        if let Some(cloner) = cloner {
            // SAFETY: the slot is ready and pinned, and this array moves no task out.
            unsafe { (cloner.one)(slot, target) };
        }
        // Losing this race is the duplicate: the winner read the same head, so our calls overlap.
        let duplicate = !self.try_advance_head(position..position + 1);
        if duplicate && !(cloner.is_some() && self.keeps_duplicate(sharing)) {
            (*target, self.lost_race) = (None, true);
            return None;
        }
        if cloner.is_none() {
            // SAFETY: the slot is ready, we are its one winner, and this array clones no task.
            unsafe { slot.move_to(target) };
        }
        Some(Taken {
            position,
            duplicate,
        })
    }

    /// Returns whether the loser of a race keeps its clone, and counts the duplicate if so. A
    /// duplicate wastes no time only when the taker would otherwise have to wait.
    #[cold]
    fn keeps_duplicate(&self, sharing: Sharing) -> bool {
        let keeps = sharing == Sharing::Allowed && self.is_at_last_task();
        if keeps {
            self.array.takes.duplicates.fetch_add(1, Relaxed);
        }
        keeps
    }

    /// Returns whether the span's head has reached the tail, so that no later task is there or
    /// being put.
    fn is_at_last_task(&self) -> bool {
        self.array.tail().load().position() <= self.head().load(Relaxed)
    }

    /// Takes a task into `target`, which must be empty.
    pub fn take(&mut self, target: &mut Option<T>, sharing: Sharing) -> Result<Taken, TakeError> {
        loop {
            self.back_off();
            match self.try_take(target, sharing) {
                Some(taken) => return Ok(taken),
                None => self.find_span()?,
            }
        }
    }

    /// Takes from one to `limit` consecutive tasks in one step, and returns their positions. These
    /// tasks are never duplicates.
    pub fn take_many(&mut self, tasks: &mut Vec<T>, limit: usize) -> Result<Range<u64>, TakeError> {
        assert!(limit > 0);
        loop {
            self.back_off();
            let start = self.head().load(Acquire);
            let slots = self.stamped_slots(start, limit);
            let stamped = slots.len();
            if stamped == 0 {
                self.find_span()?;
                continue;
            }
            let positions = start..start + stamped as u64;
            tasks.reserve(stamped);
            if let Some(cloner) = self.array.cloner() {
                // The clones stay beyond the vector's length until the race is won, so neither a
                // lost race nor a panic in `clone` exposes them.
                // SAFETY: as in `try_take`, for each of them.
                unsafe { (cloner.many)(slots, tasks.spare_capacity_mut()) };
                if self.try_advance_head(positions.clone()) {
                    // SAFETY: the vector has capacity for that many more tasks, and the cloner has
                    // just written them.
                    unsafe { tasks.set_len(tasks.len() + stamped) };
                    return Ok(positions);
                }
            } else if self.try_advance_head(positions.clone()) {
                // SAFETY: as in `try_take`, for each of them.
                tasks.extend(slots.iter().map(|slot| unsafe { slot.read() }));
                return Ok(positions);
            }
            self.lost_race = true;
        }
    }
}

impl<T> Clone for Taker<T> {
    /// Creates another taker of the same array.
    fn clone(&self) -> Self {
        self.array.takes.single_taker.add_clone();
        Self::already_counted(Arc::clone(&self.array))
    }
}

impl<T> Drop for Taker<T> {
    fn drop(&mut self) {
        self.unpin();
        self.array.takes.single_taker.remove_taker();
    }
}

impl<T> fmt::Debug for Taker<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Taker").field(&self.array).finish()
    }
}
