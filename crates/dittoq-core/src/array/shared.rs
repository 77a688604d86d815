//! The array itself: the state that its puts and takes share.

use std::fmt;
use std::marker::PhantomData;
use std::mem::needs_drop;
use std::panic::{self, AssertUnwindSafe};

use crossbeam_utils::CachePadded;

use super::order::TakeOrder;
use super::segment::Segment;
use super::segment_list::SegmentList;
use super::single_taker::SingleTaker;
use super::slot::{Cloner, Slot};
use super::tail::Tail;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicU64};

/// A queue of slots in segments.
pub struct Array<T> {
    pub(super) puts: CachePadded<PutSide<T>>,
    pub(super) takes: CachePadded<TakeSide<T>>,
    _owns: PhantomData<T>,
}

/// The state that takers share. Everything that the fast path reads is on its first cache line.
#[repr(C)]
pub(super) struct TakeSide<T> {
    /// Every position below this one is taken. In a FIFO array, no other position is.
    pub head: AtomicU64,
    pub single_taker: SingleTaker,
    /// The cloner is present if tasks are always cloned out of their slots, and never moved.
    cloner: Option<Cloner<T>>,
    pub duplicates: AtomicU64,
    pub segments: SegmentList<T>,
}

/// The state that puts share. Everything that the fast path reads is on its first cache line.
#[repr(C)]
pub(super) struct PutSide<T> {
    /// The segment that contains the tail's position. It changes only while the tail is `GROWING`.
    pub segment: AtomicPtr<Segment<T>>,
    /// The base pointer of that segment's [`Slots`](super::slot::Slots).
    pub slots: AtomicPtr<Slot<T>>,
    /// The first position after that segment.
    pub end: AtomicU64,
    tail: Tail,
}

// SAFETY: the array owns its tasks, and moving it moves them.
unsafe impl<T: Send> Send for Array<T> {}
// SAFETY: threads move tasks in and out. Several threads reach the same task only through the
// cloner, which exists only for a task that is `Sync`.
unsafe impl<T: Send> Sync for Array<T> {}

impl<T> Array<T> {
    /// No [`Taker`](super::Taker)'s span reaches more than this many positions past the tail.
    pub const MAX_SPAN: u64 = Segment::<T>::MAX_LEN;

    /// Creates an empty, unbounded array that gives each task to one taker.
    pub fn exact(order: TakeOrder) -> Self {
        let (segments, first) = SegmentList::new(order);
        // SAFETY: the list keeps its first segment alive, and no other thread has seen the list.
        let segment = unsafe { first.as_ref() };
        Self {
            puts: CachePadded::new(PutSide {
                tail: Tail::new(),
                segment: AtomicPtr::new(first.as_ptr()),
                slots: AtomicPtr::new(segment.slots().0.cast_mut()),
                end: AtomicU64::new(segment.positions().end),
            }),
            takes: CachePadded::new(TakeSide {
                head: AtomicU64::new(0),
                single_taker: SingleTaker::new(),
                cloner: None,
                duplicates: AtomicU64::new(0),
                segments,
            }),
            _owns: PhantomData,
        }
    }

    /// Creates an empty, unbounded array whose takers may share plain data. A task that owns
    /// something is never shared, because cloning it would cost more than a second attempt.
    ///
    /// Takers that share a task read it at the same time, so it must be `Sync`:
    ///
    /// ```compile_fail,E0277
    /// use dittoq_core::array::{Array, TakeOrder};
    ///
    /// Array::<std::cell::Cell<u8>>::with_multiplicity(TakeOrder::Fifo);
    /// ```
    pub fn with_multiplicity(order: TakeOrder) -> Self
    where
        T: Clone + Sync,
    {
        let mut array = Self::exact(order);
        array.takes.cloner = (!needs_drop::<T>()).then(Cloner::new);
        array
    }

    #[inline]
    pub(super) fn cloner(&self) -> Option<&Cloner<T>> {
        self.takes.cloner.as_ref().filter(|_| !needs_drop::<T>())
    }

    /// Returns the tail, where puts reserve their positions.
    #[inline]
    pub fn tail(&self) -> &Tail {
        &self.puts.tail
    }

    /// Returns how many distinct tasks had been taken at some moment during the call.
    #[inline]
    pub fn taken(&self) -> u64 {
        match self.takes.segments.order {
            TakeOrder::Fifo => self.taken_at_least(),
            TakeOrder::PerRun => self.taken_in_runs(),
        }
    }

    fn taken_in_runs(&self) -> u64 {
        let segment = self.takes.segments.pin();
        let taken = segment.taken_if_first();
        // SAFETY: the segment was pinned above, in this list.
        unsafe { self.takes.segments.unpin(segment) };
        taken
    }

    /// Returns a lower bound of [`taken`](Self::taken), at the cost of one load.
    #[inline]
    pub fn taken_at_least(&self) -> u64 {
        self.takes.head.load(Acquire)
    }

    /// Fences for a put that is about to sleep. Afterwards, each take is either counted in
    /// [`taken`](Self::taken), or sees the caller's earlier stores. Calls must not overlap.
    pub fn fence_against_takes(&self) {
        self.takes.single_taker.fence_against_takes();
    }

    /// Returns whether takes move the head with a plain store.
    pub fn takes_use_plain_stores(&self) -> bool {
        self.takes.single_taker.uses_plain_stores()
    }

    /// Returns how many takes have returned a task that another take had won.
    pub fn duplicates(&self) -> u64 {
        self.takes.duplicates.load(Relaxed)
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        if !needs_drop::<T>() {
            return;
        }
        let head = self.takes.head.load(Relaxed);
        let tasks = self.takes.segments.iter().flat_map(|segment| {
            let left = segment.positions().filter(move |&position| {
                position >= segment.run_head(position).unwrap_or(head) && segment.is_ready(position)
            });
            // SAFETY: the slot is stamped and no head has passed it, so its task is still there,
            // and `&mut self` rules out any taker.
            left.map(|position| unsafe { segment.slot(position).read() })
        });
        drop_each(tasks);
    }
}

impl<T> fmt::Debug for Array<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Array")
            .field("order", &self.takes.segments.order)
            .field("put", &self.tail().load().position())
            .field("taken", &self.taken())
            .finish()
    }
}

/// Drops every task, even if some of them panic, and then resumes the first panic.
pub fn drop_each<T>(tasks: impl Iterator<Item = T>) {
    let mut first_panic = None;
    for task in tasks {
        let dropped = panic::catch_unwind(AssertUnwindSafe(|| drop(task)));
        first_panic = first_panic.or(dropped.err());
    }
    if let Some(payload) = first_panic.filter(|_| !std::thread::panicking()) {
        panic::resume_unwind(payload);
    }
}
