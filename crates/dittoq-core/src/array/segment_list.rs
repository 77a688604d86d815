//! The list of segments, and when one may be used again.
//!
//! A pin keeps one segment, never its successors, so a taker that stops cannot hold memory back.
//! The race to worry about is between reading the first segment's address and counting oneself in
//! it. A visitor therefore counts itself in the low bits of that very pointer first. Whoever
//! unlinks the segment carries the visitors that it finds over into the segment's own count.

use std::mem::align_of;
use std::ops::Deref;
use std::ptr::NonNull;

use super::contention::SpinWait;
use super::free_list::FreeList;
use super::order::TakeOrder;
use super::segment::Segment;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// The chain's share of a linked segment's holders: so large that visitors who leave before they
/// are carried over cannot bring the count to zero.
const LINKED: u64 = 1 << 48;

pub(super) struct SegmentList<T> {
    pub order: TakeOrder,
    /// The oldest segment that may hold a task, plus the number of its visitors.
    first: AtomicPtr<Segment<T>>,
    free_list: FreeList<T>,
}

/// One hold on a segment. It is given back through [`Chain::unpin`] or [`Chain::advance`].
#[must_use]
pub(super) struct PinnedSegment<T>(NonNull<Segment<T>>);

impl<T> Deref for PinnedSegment<T> {
    type Target = Segment<T>;

    fn deref(&self) -> &Segment<T> {
        // SAFETY: the hold keeps the segment from being recycled or freed.
        unsafe { self.0.as_ref() }
    }
}

impl<T> SegmentList<T> {
    const PENDING_MASK: usize = align_of::<Segment<T>>() - 1;

    /// A chain, and its only segment.
    pub fn new(order: TakeOrder) -> (Self, NonNull<Segment<T>>) {
        let first = NonNull::from(Box::leak(Segment::<T>::first(order)));
        // SAFETY: just allocated.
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

    /// Links a segment that suits `capacity` after `last`, and answers with it.
    ///
    /// # Safety
    /// `last` is the last segment, and no other call of this runs at the same time.
    pub unsafe fn grow(&self, last: &Segment<T>, capacity: u64) -> *mut Segment<T> {
        let len = last.next_len(capacity);
        // SAFETY: nobody else takes spares, as the caller promises.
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
        let enter = |first| {
            (Self::pending_pins(first) < Self::PENDING_MASK)
                .then(|| first.map_addr(|bits| bits + 1))
        };
        let mut spin_wait = SpinWait::default();
        let segment = loop {
            match self.first.fetch_update(AcqRel, Relaxed, enter) {
                Ok(first) => break Self::address(first),
                Err(_) => spin_wait.wait(),
            }
        };
        // SAFETY: a segment with a visitor is linked, or counts the visitor among its holders.
        let pinned = PinnedSegment(unsafe { NonNull::new_unchecked(segment) });
        pinned.ref_count.fetch_add(1, Relaxed);

        // Our hold keeps the segment from being linked again, so an equal address is the same use.
        let leave =
            |first| (Self::address(first) == segment).then(|| first.map_addr(|bits| bits - 1));
        if self.first.fetch_update(AcqRel, Relaxed, leave).is_err() {
            // Our visit is carried over as a second hold.
            pinned.ref_count.fetch_sub(1, Relaxed);
        }
        pinned
    }

    /// # Safety
    /// `pinned` came from this chain.
    pub unsafe fn unpin(&self, pinned: PinnedSegment<T>) {
        // SAFETY: a pin is one hold.
        unsafe { self.release(pinned.0, 1) }
    }

    /// Unpins a spent segment, and unlinks it unless somebody has.
    ///
    /// # Safety
    /// `pinned` came from this chain, and the caller has seen all its slots taken.
    pub unsafe fn unpin_and_unlink(&self, pinned: PinnedSegment<T>) {
        let next = pinned.next.load(Acquire);
        let unlink = |first| (Self::address(first) == pinned.0.as_ptr()).then_some(next);
        let references = match self.first.fetch_update(AcqRel, Acquire, unlink) {
            Ok(first) => 1 + LINKED - Self::pending_pins(first) as u64,
            Err(_) => 1,
        };
        // SAFETY: the pin is ours, and so is the chain's share if we unlinked the segment.
        unsafe { self.release(pinned.0, references) }
    }

    /// # Safety
    /// The caller has `holds` on `segment`, and does not use them again.
    unsafe fn release(&self, segment: NonNull<Segment<T>>, references: u64) {
        // SAFETY: the holds keep it alive up to this subtraction, which also orders every
        // holder's reads before the last holder's reuse.
        if unsafe { segment.as_ref() }
            .ref_count
            .fetch_sub(references, AcqRel)
            != references
        {
            return;
        }
        // SAFETY: it came from a box, and has no holder left.
        self.free_list
            .push(unsafe { Box::from_raw(segment.as_ptr()) });
    }

    /// The linked segments, oldest first.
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
            // SAFETY: each came from a box, and pins do not outlive their chain.
            let segment = unsafe { Box::from_raw(linked) };
            linked = segment.next.load(Relaxed);
        }
    }
}
