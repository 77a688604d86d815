//! The list of segments, and when one may be used again.
//!
//! A pin keeps one segment, never its successors, so a taker that stops cannot hold memory back.
//! The race to worry about is between reading the first segment's address and counting oneself in
//! it. A visitor therefore counts itself in the low bits of that very pointer first. Whoever
//! unlinks the segment carries the visitors that it finds over into the segment's own count.

use std::mem::align_of;
use std::ops::Deref;
use std::ptr::NonNull;

use super::segment::Segment;
use super::spares::Spares;
use super::{Division, Patience};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// The chain's share of a linked segment's holders: so large that visitors who leave before they
/// are carried over cannot bring the count to zero.
const LINKED: u64 = 1 << 48;

pub(super) struct Chain<T> {
    pub division: Division,
    /// The oldest segment that may hold a task, plus the number of its visitors.
    first: AtomicPtr<Segment<T>>,
    spares: Spares<T>,
}

/// One hold on a segment. It is given back through [`Chain::unpin`] or [`Chain::advance`].
#[must_use]
pub(super) struct Pinned<T>(NonNull<Segment<T>>);

impl<T> Deref for Pinned<T> {
    type Target = Segment<T>;

    fn deref(&self) -> &Segment<T> {
        // SAFETY: the hold keeps the segment from being recycled or freed.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Chain<T> {
    const VISITORS: usize = align_of::<Segment<T>>() - 1;

    /// A chain, and its only segment.
    pub fn new(division: Division) -> (Self, NonNull<Segment<T>>) {
        let first = NonNull::from(Box::leak(Segment::<T>::first(division)));
        // SAFETY: just allocated.
        unsafe { first.as_ref() }.reset(0, LINKED);
        let chain = Self {
            division,
            first: AtomicPtr::new(first.as_ptr()),
            spares: Spares::new(),
        };
        (chain, first)
    }

    fn address(first: *mut Segment<T>) -> *mut Segment<T> {
        first.map_addr(|bits| bits & !Self::VISITORS)
    }

    fn visitors(first: *mut Segment<T>) -> usize {
        first.addr() & Self::VISITORS
    }

    /// Links a segment that suits `capacity` after `last`, and answers with it.
    ///
    /// # Safety
    /// `last` is the last segment, and no other call of this runs at the same time.
    pub unsafe fn grow(&self, last: &Segment<T>, capacity: u64) -> *mut Segment<T> {
        let len = last.next_len(capacity);
        // SAFETY: nobody else takes spares, as the caller promises.
        let mut spares = std::iter::from_fn(|| unsafe { self.spares.take() });
        let next = spares.find(|spare| spare.len() == len);
        let next = next.unwrap_or_else(|| Segment::new(self.division, len));
        next.reset(last.positions().end, LINKED);
        let next = Box::into_raw(next);
        last.next.store(next, Release);
        next
    }

    /// Pins the first segment.
    pub fn pin(&self) -> Pinned<T> {
        let enter = |first| {
            (Self::visitors(first) < Self::VISITORS).then(|| first.map_addr(|bits| bits + 1))
        };
        let mut patience = Patience::default();
        let segment = loop {
            match self.first.fetch_update(AcqRel, Relaxed, enter) {
                Ok(first) => break Self::address(first),
                Err(_) => patience.wait(),
            }
        };
        // SAFETY: a segment with a visitor is linked, or counts the visitor among its holders.
        let pinned = Pinned(unsafe { NonNull::new_unchecked(segment) });
        pinned.holders.fetch_add(1, Relaxed);

        // Our hold keeps the segment from being linked again, so an equal address is the same use.
        let leave =
            |first| (Self::address(first) == segment).then(|| first.map_addr(|bits| bits - 1));
        if self.first.fetch_update(AcqRel, Relaxed, leave).is_err() {
            // Our visit is carried over as a second hold.
            pinned.holders.fetch_sub(1, Relaxed);
        }
        pinned
    }

    /// # Safety
    /// `pinned` came from this chain.
    pub unsafe fn unpin(&self, pinned: Pinned<T>) {
        // SAFETY: a pin is one hold.
        unsafe { self.let_go(pinned.0, 1) }
    }

    /// Unpins a spent segment, and unlinks it unless somebody has.
    ///
    /// # Safety
    /// `pinned` came from this chain, and the caller has seen all its slots taken.
    pub unsafe fn advance(&self, pinned: Pinned<T>) {
        let next = pinned.next.load(Acquire);
        let unlink = |first| (Self::address(first) == pinned.0.as_ptr()).then_some(next);
        let holds = match self.first.fetch_update(AcqRel, Acquire, unlink) {
            Ok(first) => 1 + LINKED - Self::visitors(first) as u64,
            Err(_) => 1,
        };
        // SAFETY: the pin is ours, and so is the chain's share if we unlinked the segment.
        unsafe { self.let_go(pinned.0, holds) }
    }

    /// # Safety
    /// The caller has `holds` on `segment`, and does not use them again.
    unsafe fn let_go(&self, segment: NonNull<Segment<T>>, holds: u64) {
        // SAFETY: the holds keep it alive up to this subtraction, which also orders every
        // holder's reads before the last holder's reuse.
        if unsafe { segment.as_ref() }.holders.fetch_sub(holds, AcqRel) != holds {
            return;
        }
        // SAFETY: it came from a box, and has no holder left.
        self.spares.keep(unsafe { Box::from_raw(segment.as_ptr()) });
    }

    /// The linked segments, oldest first.
    pub fn segments(&mut self) -> impl Iterator<Item = &Segment<T>> {
        // SAFETY: linked segments are alive, and `&mut self` keeps them linked.
        let follow = |link| unsafe { Self::address(link).as_ref() };
        let first = follow(self.first.load(Relaxed));
        std::iter::successors(first, move |segment| follow(segment.next.load(Relaxed)))
    }
}

impl<T> Drop for Chain<T> {
    fn drop(&mut self) {
        let mut linked = self.first.load(Relaxed);
        while !linked.is_null() {
            // SAFETY: each came from a box, and pins do not outlive their chain.
            let segment = unsafe { Box::from_raw(linked) };
            linked = segment.next.load(Relaxed);
        }
    }
}
