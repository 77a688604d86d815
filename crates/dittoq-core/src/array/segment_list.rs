//! The linked list of an array's segments, and the reference counts that say when one may be
//! reused.
//!
//! A pin keeps one segment alive, and never its successors, so an idle taker cannot hold on to more
//! memory than that.
//!
//! The race to worry about lies between reading the first segment's address and incrementing its
//! count, when another thread could free the segment. Split reference counting prevents that. A
//! thread first adds a *pending pin* to the low bits of the pointer itself, and removes it after
//! the increment. The thread that unlinks the segment adds any pending pins to the segment's own
//! count.

use std::mem::align_of;
use std::ops::Deref;
use std::ptr::NonNull;

use super::contention::SpinWait;
use super::free_list::FreeList;
use super::order::TakeOrder;
use super::segment::Segment;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// The references that the list itself has to a linked segment. There are so many that the count
/// cannot reach zero when a thread unpins before its pending pin has been added to the count.
const LINKED: u64 = 1 << 48;

pub(super) struct SegmentList<T> {
    pub order: TakeOrder,
    /// The oldest segment that may hold a task. The low bits are the number of its pending pins.
    first: AtomicPtr<Segment<T>>,
    free_list: FreeList<T>,
}

/// One counted reference to a segment. It must be released through [`SegmentList::unpin`] or
/// [`SegmentList::unpin_and_unlink`].
#[must_use]
pub(super) struct PinnedSegment<T>(NonNull<Segment<T>>);

impl<T> Deref for PinnedSegment<T> {
    type Target = Segment<T>;

    fn deref(&self) -> &Segment<T> {
        // SAFETY: the reference keeps the segment from being recycled or freed.
        unsafe { self.0.as_ref() }
    }
}

impl<T> SegmentList<T> {
    const PENDING_MASK: usize = align_of::<Segment<T>>() - 1;

    /// Creates a list of one segment, and returns that segment too.
    pub fn new(order: TakeOrder) -> (Self, NonNull<Segment<T>>) {
        let first = NonNull::from(Box::leak(Segment::<T>::first(order)));
        // SAFETY: the segment was allocated just above, and nothing has freed it.
        unsafe { first.as_ref() }.reset(0, LINKED);
        let segments = Self {
            order,
            first: AtomicPtr::new(first.as_ptr()),
            free_list: FreeList::new(),
        };
        (segments, first)
    }

    fn address(first: *mut Segment<T>) -> *mut Segment<T> {
        first.map_addr(|bits| bits & !Self::PENDING_MASK)
    }

    fn pending_pins(first: *mut Segment<T>) -> usize {
        first.addr() & Self::PENDING_MASK
    }

    /// Links a segment whose length suits `capacity` after `last`, and returns it.
    ///
    /// # Safety
    /// `last` is the last segment, and no other call of this function runs at the same time.
    pub unsafe fn grow(&self, last: &Segment<T>, capacity: u64) -> *mut Segment<T> {
        let len = last.next_len(capacity);
        // SAFETY: only this function pops from the free list, and the caller promises that its
        // calls do not overlap.
        let mut reusable = std::iter::from_fn(|| unsafe { self.free_list.pop() });
        let next = reusable.find(|segment| segment.len() == len);
        let next = next.unwrap_or_else(|| Segment::new(self.order, len));
        next.reset(last.positions().end, LINKED);
        let next = Box::into_raw(next);
        last.next.store(next, Release);
        next
    }

    /// Pins the first segment.
    pub fn pin(&self) -> PinnedSegment<T> {
        let add_pending = |first| {
            (Self::pending_pins(first) < Self::PENDING_MASK)
                .then(|| first.map_addr(|bits| bits + 1))
        };
        let mut spin_wait = SpinWait::default();
        let segment = loop {
            match self.first.fetch_update(AcqRel, Relaxed, add_pending) {
                Ok(first) => break Self::address(first),
                Err(_) => spin_wait.wait(),
            }
        };
        // SAFETY: a segment with a pending pin is either still linked, or has had that pin added to
        // its count.
        let pinned = PinnedSegment(unsafe { NonNull::new_unchecked(segment) });
        pinned.ref_count.fetch_add(1, Relaxed);

        // Our reference keeps the segment from being recycled and linked again, so an equal address
        // means that it has not been unlinked.
        let remove_pending =
            |first| (Self::address(first) == segment).then(|| first.map_addr(|bits| bits - 1));
        if self
            .first
            .fetch_update(AcqRel, Relaxed, remove_pending)
            .is_err()
        {
            // The segment was unlinked, which turned our pending pin into a second reference.
            pinned.ref_count.fetch_sub(1, Relaxed);
        }
        pinned
    }

    /// # Safety
    /// `pinned` came from this list.
    pub unsafe fn unpin(&self, pinned: PinnedSegment<T>) {
        // SAFETY: a pin is one reference, and this call consumes it.
        unsafe { self.release(pinned.0, 1) }
    }

    /// Unpins a segment whose slots are all taken, and unlinks it unless another thread has done
    /// so.
    ///
    /// # Safety
    /// `pinned` came from this list, and the caller has seen all its slots taken.
    pub unsafe fn unpin_and_unlink(&self, pinned: PinnedSegment<T>) {
        let next = pinned.next.load(Acquire);
        let unlink = |first| (Self::address(first) == pinned.0.as_ptr()).then_some(next);
        let references = match self.first.fetch_update(AcqRel, Acquire, unlink) {
            Ok(first) => 1 + LINKED - Self::pending_pins(first) as u64,
            Err(_) => 1,
        };
        // SAFETY: the pin is ours, and so are the list's references if we unlinked the segment.
        unsafe { self.release(pinned.0, references) }
    }

    /// # Safety
    /// The caller has that many `references` to `segment`, and does not use them again.
    unsafe fn release(&self, segment: NonNull<Segment<T>>, references: u64) {
        // SAFETY: the references keep the segment alive up to the subtraction below. The
        // subtraction also orders every other thread's reads of the segment before its reuse.
        let ref_count = &unsafe { segment.as_ref() }.ref_count;
        if ref_count.fetch_sub(references, AcqRel) != references {
            return;
        }
        // SAFETY: the segment came from a box, and no reference to it is left.
        let segment = unsafe { Box::from_raw(segment.as_ptr()) };
        self.free_list.push(segment);
    }

    /// Returns the linked segments, oldest first.
    pub fn iter(&mut self) -> impl Iterator<Item = &Segment<T>> {
        // SAFETY: linked segments are alive, and `&mut self` keeps them linked.
        let follow = |link| unsafe { Self::address(link).as_ref() };
        let first = follow(self.first.load(Relaxed));
        std::iter::successors(first, move |segment| follow(segment.next.load(Relaxed)))
    }
}

impl<T> Drop for SegmentList<T> {
    fn drop(&mut self) {
        let mut linked = self.first.load(Relaxed);
        while !linked.is_null() {
            // SAFETY: each segment came from a box, and pins do not outlive their list.
            let segment = unsafe { Box::from_raw(linked) };
            linked = segment.next.load(Relaxed);
        }
    }
}
