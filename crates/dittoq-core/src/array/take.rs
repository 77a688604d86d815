//! Taking tasks out.

use std::fmt;
use std::ops::Range;
use std::ptr;

use super::chain::Pinned;
use super::segment::{Segment, Slot, Slots};
use super::streak::Streak;
use super::{Array, Division, Rivals, order_before_loads};
use crate::sync::Arc;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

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
pub enum Miss {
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
    pub(super) rested_end: u64,
    /// Whether it has lost a race, and not looked at its [`rivals`](Self::rivals) since.
    lost: bool,
    pub(super) streak: Streak,
    pub(super) pinned: Option<Pinned<T>>,
    pub(super) array: Arc<Array<T>>,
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
        array.head.company.admit_stranger();
        Self::counted(array)
    }

    pub(super) fn counted(array: Arc<Array<T>>) -> Self {
        Self {
            head: &array.head.position,
            end: 0,
            slots: Slots(ptr::null()),
            rested_end: 0,
            lost: false,
            streak: Streak::new(),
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
    pub fn is_of(&self, array: &Arc<Array<T>>) -> bool {
        Arc::ptr_eq(&self.array, array)
    }

    /// Lets go of its segment, as a taker should before it goes idle.
    pub fn rest(&mut self) {
        self.rested_end = self.rested_end.max(self.end);
        if let Some(pinned) = self.leave() {
            // SAFETY: we pin in our own array's chain only.
            unsafe { self.array.head.chain.unpin(pinned) };
        }
    }

    /// Like [`rest`](Self::rest), but keeps a short segment, which holds little memory. A taker
    /// that sleeps after every few tasks would otherwise spend most of its time on pins.
    pub fn rest_briefly(&mut self) {
        let is_long = |pinned: &Pinned<T>| pinned.len() > Segment::<T>::SHORT;
        if self.pinned.as_ref().is_some_and(is_long) {
            self.rest();
        }
    }

    /// Gives up the span, and hands over the pin.
    pub(super) fn leave(&mut self) -> Option<Pinned<T>> {
        (self.head, self.end) = (&self.array.head.position, 0);
        self.pinned.take()
    }

    /// # Safety
    /// `head` is the array's or a run's in the pinned segment, and governs the positions up to
    /// `end` there. The caller has seen it reach that segment.
    pub(super) unsafe fn enter(&mut self, head: *const AtomicU64, end: u64) {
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
    fn ready(&self, position: u64) -> Option<&Slot<T>> {
        // SAFETY: `end` is above zero only while `slots` are the pinned segment's.
        let slot = || unsafe { &*self.slots.at(position) };
        (position < self.end)
            .then(slot)
            .filter(|slot| slot.is_ready(position))
    }

    /// The span's stamped slots from `start` on, which is a head that was just read. At most
    /// `limit`.
    #[inline]
    fn stamped(&self, start: u64, limit: usize) -> &[Slot<T>] {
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
    fn win(&self, positions: Range<u64>) -> bool {
        let head = self.head();
        if self.array.head.company.move_plainly(head, positions.end) {
            return true;
        }
        let moved = head.compare_exchange(positions.start, positions.end, SeqCst, Relaxed);
        order_before_loads();
        moved.is_ok()
    }

    /// Whether its span goes on, and the next slot is not written yet. Unlike a take that misses,
    /// this leaves the gate's cache line with the puts.
    #[inline]
    pub fn has_caught_up(&self) -> bool {
        let position = self.head().load(Acquire);
        position < self.end && self.ready(position).is_none()
    }

    /// Watches the other takers of its span, if its last try lost a race to one.
    #[inline]
    pub fn rivals(&mut self) -> Option<Rivals> {
        std::mem::take(&mut self.lost).then(|| Rivals::watch(|| self.head().load(Relaxed)))
    }

    fn back_off(&mut self) {
        if let Some(rivals) = self.rivals() {
            rivals.back_off();
        }
    }

    /// Finds a span whose head was just seen at a stamped slot.
    fn seek(&mut self) -> Result<(), Miss> {
        match self.array.head.chain.division {
            Division::Fifo => self.seek_oldest(),
            Division::Runs => self.seek_run(),
        }
    }

    fn seek_oldest(&mut self) -> Result<(), Miss> {
        loop {
            let position = self.array.head.position.load(Acquire);
            if self.ready(position).is_some() {
                return Ok(());
            }
            if position < self.end {
                return self.miss_at(position);
            }
            if let Some(spent) = self.leave() {
                // SAFETY: the pin is from this chain, and the head has passed its segment.
                unsafe { self.array.head.chain.advance(spent) };
            } else if self.array.gate().read().position() == position {
                return Err(Miss::Empty(position));
            }
            let end = self
                .pinned
                .insert(self.array.head.chain.pin())
                .positions()
                .end;
            self.review_streak(position);
            // SAFETY: a segment is first only after the head has reached it.
            unsafe { self.enter(&self.array.head.position, end) };
        }
    }

    /// The answer when all below `position` is taken, and its slot had no stamp.
    pub(super) fn miss_at(&self, position: u64) -> Result<(), Miss> {
        if self.array.gate().read().position() == position {
            Err(Miss::Empty(position))
        } else {
            Err(Miss::Busy)
        }
    }

    /// One try at the common take: the next task of the span goes to `place`, which is empty.
    ///
    /// Tasks are not returned, here or above, because an unoptimised build would keep a copy of
    /// each in every frame, and large ones would overflow the stack.
    #[inline]
    pub fn try_take(&mut self, place: &mut Option<T>, sharing: Sharing) -> Option<Taken> {
        let position = self.head().load(Acquire);
        let slot = self.ready(position)?;
        let cloner = self.array.cloner();
        if let Some(cloner) = cloner {
            // SAFETY: the slot is ready and pinned, and this array moves no task out.
            unsafe { (cloner.one)(slot, place) };
        }
        // Losing this race is the duplicate: the winner read the same head, so our calls overlap.
        let duplicate = !self.win(position..position + 1);
        if duplicate && !(cloner.is_some() && self.keeps_copy(sharing)) {
            (*place, self.lost) = (None, true);
            return None;
        }
        if cloner.is_none() {
            // SAFETY: the slot is ready, we are its one winner, and this array clones no task.
            unsafe { slot.move_to(place) };
        }
        Some(Taken {
            position,
            duplicate,
        })
    }

    /// Whether the loser of a race returns its copy, which is then counted. A duplicate is free
    /// only to a taker that would otherwise wait.
    #[cold]
    fn keeps_copy(&self, sharing: Sharing) -> bool {
        let keeps = sharing == Sharing::Allowed && self.is_at_last_task();
        if keeps {
            self.array.head.duplicates.fetch_add(1, Relaxed);
        }
        keeps
    }

    /// Whether the span's head has reached the gate, so that no task follows or is on its way.
    fn is_at_last_task(&self) -> bool {
        self.array.gate().read().position() <= self.head().load(Relaxed)
    }

    /// Takes a task into `place`, which is empty.
    pub fn take(&mut self, place: &mut Option<T>, sharing: Sharing) -> Result<Taken, Miss> {
        loop {
            self.back_off();
            match self.try_take(place, sharing) {
                Some(taken) => return Ok(taken),
                None => self.seek()?,
            }
        }
    }

    /// Takes from one to `limit` consecutive tasks in one step, and answers with their positions.
    /// They are never duplicates.
    pub fn take_many(&mut self, tasks: &mut Vec<T>, limit: usize) -> Result<Range<u64>, Miss> {
        assert!(limit > 0);
        loop {
            self.back_off();
            let start = self.head().load(Acquire);
            let slots = self.stamped(start, limit);
            let stamped = slots.len();
            if stamped == 0 {
                self.seek()?;
                continue;
            }
            let positions = start..start + stamped as u64;
            tasks.reserve(stamped);
            if let Some(cloner) = self.array.cloner() {
                // The clones lie past the vector's length until they are won, so neither a lost
                // race nor a panic in `clone` shows them.
                // SAFETY: as in `try_take`, for each of them.
                unsafe { (cloner.many)(slots, tasks.spare_capacity_mut()) };
                if self.win(positions.clone()) {
                    // SAFETY: that many places were reserved, and written just now.
                    unsafe { tasks.set_len(tasks.len() + stamped) };
                    return Ok(positions);
                }
            } else if self.win(positions.clone()) {
                // SAFETY: as in `try_take`, for each of them.
                tasks.extend(slots.iter().map(|slot| unsafe { slot.read() }));
                return Ok(positions);
            }
            self.lost = true;
        }
    }
}

impl<T> Drop for Taker<T> {
    fn drop(&mut self) {
        self.rest();
        self.array.head.company.leave();
    }
}

impl<T> fmt::Debug for Taker<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Taker").field(&self.array).finish()
    }
}
