//! Taking tasks out.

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
    /// It may, if the task is plain data and no other follows it.
    Allowed,
    /// It tries again instead.
    Never,
}

/// Where a task stood.
#[derive(Clone, Copy, Debug)]
pub struct Taken {
    /// How many tasks were put before it.
    pub position: u64,
    /// Whether another take won it.
    pub duplicate: bool,
}

/// Why a take found no task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TakeError {
    /// All tasks were taken, and the gate stood at this position.
    Empty(u64),
    /// Another call is halfway, and the answer depends on it.
    Busy,
}

/// One taker's place in an [`Array`].
///
/// Its *span* is the positions from a head to `end`: the rest of a segment, or of a run. While it
/// has one, it pins that segment.
pub struct Taker<T> {
    /// The array's head, or a run's in the pinned segment.
    head: *const AtomicU64,
    /// Zero while there is no span.
    end: u64,
    slots: Slots<T>,
    /// The end of the span that it gave up to rest, or zero.
    unpinned_end: u64,
    /// Whether it has lost a race, and not looked at its [`rivals`](Self::rivals) since.
    lost_race: bool,
    speed: SpeedMonitor,
    pinned: Option<PinnedSegment<T>>,
    array: Arc<Array<T>>,
}

// SAFETY: the pointers lead into the array, which is shared under these bounds.
unsafe impl<T: Send> Send for Taker<T> {}
// SAFETY: nothing is reached through `&Taker` but the array.
unsafe impl<T: Send> Sync for Taker<T> {}

impl<T> Taker<T> {
    /// A taker that has pinned nothing yet.
    ///
    /// # Panics
    /// If the array has had a [`first`](Self::first) taker.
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

    /// The array that it takes from.
    pub fn array(&self) -> &Arc<Array<T>> {
        &self.array
    }

    /// Whether it takes from `array`.
    #[inline]
    pub fn belongs_to(&self, array: &Arc<Array<T>>) -> bool {
        Arc::ptr_eq(&self.array, array)
    }

    /// Lets go of its segment, as a taker should before it goes idle.
    pub fn unpin(&mut self) {
        self.unpinned_end = self.unpinned_end.max(self.end);
        if let Some(pinned) = self.clear_span() {
            // SAFETY: we pin in our own array's chain only.
            unsafe { self.array.takes.segments.unpin(pinned) };
        }
    }

    /// Like [`rest`](Self::rest), but keeps a short segment, which holds little memory. A taker
    /// that sleeps after every few tasks would otherwise spend most of its time on pins.
    pub fn unpin_if_long(&mut self) {
        let is_long = |pinned: &PinnedSegment<T>| pinned.len() > Segment::<T>::SHORT_LEN;
        if self.pinned.as_ref().is_some_and(is_long) {
            self.unpin();
        }
    }

    /// Gives up the span, and hands over the pin.
    fn clear_span(&mut self) -> Option<PinnedSegment<T>> {
        (self.head, self.end) = (&self.array.takes.head, 0);
        self.pinned.take()
    }

    /// # Safety
    /// `head` is the array's or a run's in the pinned segment, and governs the positions up to
    /// `end` there. The caller has seen it reach that segment.
    unsafe fn set_span(&mut self, head: *const AtomicU64, end: u64) {
        let slots = self.pinned.as_ref().expect("a span needs a pin").slots();
        (self.head, self.end, self.slots) = (head, end, slots);
    }

    #[inline]
    fn head(&self) -> &AtomicU64 {
        // SAFETY: it lies in the array or in the pinned segment, and we keep both.
        unsafe { &*self.head }
    }

    /// The slot of `position`, if the span has it and it is stamped.
    #[inline]
    fn ready_slot(&self, position: u64) -> Option<&Slot<T>> {
        // SAFETY: `end` is above zero only while `slots` are the pinned segment's.
        let slot = || unsafe { &*self.slots.at(position) };
        (position < self.end)
            .then(slot)
            .filter(|slot| slot.is_ready(position))
    }

    /// The span's stamped slots from `start` on, which is a head that was just read. At most
    /// `limit`.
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

    /// One try at moving the head past `positions`. A win is ordered before the caller's later
    /// `SeqCst` loads, for a put that has called [`Array::fence_against_takes`].
    #[inline]
    fn try_advance_head(&self, positions: Range<u64>) -> bool {
        let head = self.head();
        if self
            .array
            .takes
            .single_taker
            .try_plain_store(head, positions.end)
        {
            return true;
        }
        let moved = head.compare_exchange(positions.start, positions.end, SeqCst, Relaxed);
        fence_after_rmw();
        moved.is_ok()
    }

    /// Whether its span goes on, and the next slot is not written yet. Unlike a take that misses,
    /// this leaves the gate's cache line with the puts.
    #[inline]
    pub fn has_caught_up(&self) -> bool {
        let position = self.head().load(Acquire);
        position < self.end && self.ready_slot(position).is_none()
    }

    /// Watches the other takers of its span, if its last try lost a race to one.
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

    /// Finds a span whose head was just seen at a stamped slot.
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
                // SAFETY: the pin is from this chain, and the head has passed its segment.
                unsafe { self.array.takes.segments.unpin_and_unlink(exhausted) };
            } else if self.array.tail().load().position() == position {
                return Err(TakeError::Empty(position));
            }
            let end = self
                .pinned
                .insert(self.array.takes.segments.pin())
                .positions()
                .end;
            (self.array.takes.single_taker).review_speed(&mut self.speed, position);
            // SAFETY: a segment is first only after the head has reached it.
            unsafe { self.set_span(&self.array.takes.head, end) };
        }
    }

    fn find_run_span(&mut self) -> Result<(), TakeError> {
        loop {
            let segment = self
                .pinned
                .get_or_insert_with(|| self.array.takes.segments.pin());
            // After a rest it finishes its own run first. It would otherwise pass those tasks, and
            // then wait for new ones in a later run while they are still there.
            let resumed = segment.resume_run(std::mem::take(&mut self.unpinned_end));
            match resumed.unwrap_or_else(|| segment.find_run()) {
                RunSearch::Run(index) => {
                    let head = &raw const segment.runs[index as usize].0;
                    let end = segment.run_start(index + 1);
                    // SAFETY: it is that run's head and end, in the pinned segment.
                    unsafe { self.set_span(head, end) };
                    (self.array.takes.single_taker).review_speed(&mut self.speed, end);
                    return Ok(());
                }
                RunSearch::Unstamped(position) => return self.empty_or_busy(position),
                RunSearch::Exhausted => {
                    self.array
                        .takes
                        .head
                        .fetch_max(segment.positions().end, Release);
                    let exhausted = self.clear_span().expect("pinned above");
                    // SAFETY: the pin is from this chain, and every run's head is at its end.
                    unsafe { self.array.takes.segments.unpin_and_unlink(exhausted) };
                }
            }
        }
    }

    /// The answer when all below `position` is taken, and its slot had no stamp.
    fn empty_or_busy(&self, position: u64) -> Result<(), TakeError> {
        if self.array.tail().load().position() == position {
            Err(TakeError::Empty(position))
        } else {
            Err(TakeError::Busy)
        }
    }

    /// One try at the common take: the next task of the span goes to `place`, which is empty.
    ///
    /// Tasks are not returned, here or above, because an unoptimised build would keep a copy of
    /// each in every frame, and large ones would overflow the stack.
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

    /// Whether the loser of a race returns its copy, which is then counted. A duplicate is free
    /// only to a taker that would otherwise wait.
    #[cold]
    fn keeps_duplicate(&self, sharing: Sharing) -> bool {
        let keeps = sharing == Sharing::Allowed && self.is_at_last_task();
        if keeps {
            self.array.takes.duplicates.fetch_add(1, Relaxed);
        }
        keeps
    }

    /// Whether the span's head has reached the gate, so that no task follows or is on its way.
    fn is_at_last_task(&self) -> bool {
        self.array.tail().load().position() <= self.head().load(Relaxed)
    }

    /// Takes a task into `place`, which is empty.
    pub fn take(&mut self, target: &mut Option<T>, sharing: Sharing) -> Result<Taken, TakeError> {
        loop {
            self.back_off();
            match self.try_take(target, sharing) {
                Some(taken) => return Ok(taken),
                None => self.find_span()?,
            }
        }
    }

    /// Takes from one to `limit` consecutive tasks in one step, and answers with their positions.
    /// They are never duplicates.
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
                // The clones lie past the vector's length until they are won, so neither a lost
                // race nor a panic in `clone` shows them.
                // SAFETY: as in `try_take`, for each of them.
                unsafe { (cloner.many)(slots, tasks.spare_capacity_mut()) };
                if self.try_advance_head(positions.clone()) {
                    // SAFETY: that many places were reserved, and written just now.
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
