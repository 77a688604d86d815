//! Slots in recycled segments: the storage under `array`, `set-array` and `work-stealing`.
//!
//! Shared with the other dittoq crates, and not part of the public API.
//!
//! # Invariant
//! Every task has a *position*, which only grows. A put reserves positions by moving the
//! [`Gate`], writes its slots, and stamps each with its position. A take moves a *head* past
//! stamped slots, and never writes to a slot. A FIFO array has one head. An array of runs has one
//! for each run of the first segment, so that takers in different runs share no cache line.
//!
//! # When an operation takes effect
//! A put, at its reservation: a take that meets a reserved slot with no stamp answers
//! [`Miss::Busy`], never "empty". A take, at the compare-and-swap that moves the head past its
//! slot, whoever wins it. The winner alone then moves the task out. But an array with multiplicity
//! clones plain data before the race, and a taker that loses keeps its clone if no other task
//! follows: it read the head before the winner moved it, so their calls overlap. An end with no
//! rival may use a plain store instead, as `lone` and `bias` explain.
//!
//! # Who frees what
//! A segment is kept by the chain until all its slots are taken, and by each taker that has
//! pinned it. The last to let go recycles or frees it. A put needs no pin, since its unstamped
//! slot cannot be taken. Tasks left inside are dropped with the array.

mod bias;
mod chain;
mod contention;
mod gate;
mod lone;
mod put;
mod runs;
mod segment;
mod spares;
mod standalone;
mod streak;
mod take;

use std::fmt;
use std::marker::PhantomData;
use std::mem::needs_drop;
use std::panic::{self, AssertUnwindSafe};

use crossbeam_utils::CachePadded;

use crate::sync::MODEL;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicU64, Ordering, fence};
use chain::Chain;
use lone::Company;
use segment::{Cloner, Segment, Slot};

pub use contention::{Patience, Rivals, spin_for};
pub use gate::{Admission, Flags, Gate, Refusal, Turnstile, Word};
pub use put::{Declined, Reservation};
pub use standalone::{SetArray, WorkStealing};
pub use streak::use_plain_stores_at_any_speed;
pub use take::{Miss, Sharing, Taken, Taker};

/// How takers divide an array between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Division {
    /// All take the oldest task.
    Fifo,
    /// Each claims a run of tasks, and steals from other runs when none is left to claim.
    Runs,
}

/// A queue of slots in segments.
pub struct Array<T> {
    tail: CachePadded<Tail<T>>,
    head: CachePadded<Head<T>>,
    _owns: PhantomData<T>,
}

/// What takers share. All that a common take reads lies on its first cache line.
#[repr(C)]
struct Head<T> {
    /// Every position below this is taken. In a FIFO array no other is.
    position: AtomicU64,
    company: Company,
    /// Present if tasks are cloned out of their slots, and never moved.
    cloner: Option<Cloner<T>>,
    duplicates: AtomicU64,
    chain: Chain<T>,
}

/// What puts share. All that a common put reads lies on its first cache line.
#[repr(C)]
struct Tail<T> {
    /// The segment of the gate's position. It changes only while the gate is `GROWING`.
    segment: AtomicPtr<Segment<T>>,
    /// That segment's [`Slots`](segment::Slots).
    slots: AtomicPtr<Slot<T>>,
    /// The first position after that segment.
    end: AtomicU64,
    gate: Gate,
}

// SAFETY: the array owns its tasks, and moving it moves them.
unsafe impl<T: Send> Send for Array<T> {}
// SAFETY: threads move tasks in and out. Several reach one task only through the cloner, which
// exists only for a task that is `Sync`.
unsafe impl<T: Send> Sync for Array<T> {}

impl<T> Array<T> {
    /// No [`Taker`]'s span reaches further than this past the gate.
    pub const LONGEST_SPAN: u64 = Segment::<T>::LONGEST;

    /// An empty array with no bound, which gives each task to one taker.
    pub fn exact(division: Division) -> Self {
        let (chain, first) = Chain::new(division);
        // SAFETY: the chain keeps its first segment alive, and nobody else has seen the chain.
        let segment = unsafe { first.as_ref() };
        Self {
            tail: CachePadded::new(Tail {
                gate: Gate::new(),
                segment: AtomicPtr::new(first.as_ptr()),
                slots: AtomicPtr::new(segment.slots().0.cast_mut()),
                end: AtomicU64::new(segment.positions().end),
            }),
            head: CachePadded::new(Head {
                position: AtomicU64::new(0),
                company: Company::new(),
                cloner: None,
                duplicates: AtomicU64::new(0),
                chain,
            }),
            _owns: PhantomData,
        }
    }

    /// An empty array with no bound, whose takers may share plain data. A task that owns something
    /// is not shared, since its clone would cost more than a second try.
    ///
    /// Takers that share a task read it at the same time, so it must be `Sync`:
    ///
    /// ```compile_fail,E0277
    /// use dittoq_core::array::{Array, Division};
    ///
    /// Array::<std::cell::Cell<u8>>::with_multiplicity(Division::Fifo);
    /// ```
    pub fn with_multiplicity(division: Division) -> Self
    where
        T: Clone + Sync,
    {
        let mut array = Self::exact(division);
        array.head.cloner = (!needs_drop::<T>()).then(Cloner::new);
        array
    }

    #[inline]
    fn cloner(&self) -> Option<&Cloner<T>> {
        self.head.cloner.as_ref().filter(|_| !needs_drop::<T>())
    }

    /// The gate that puts pass.
    #[inline]
    pub fn gate(&self) -> &Gate {
        &self.tail.gate
    }

    /// How takers divide it.
    pub fn division(&self) -> Division {
        self.head.chain.division
    }

    /// How many distinct tasks were taken, at some moment of the call.
    #[inline]
    pub fn taken(&self) -> u64 {
        match self.head.chain.division {
            Division::Fifo => self.taken_at_least(),
            Division::Runs => self.taken_in_runs(),
        }
    }

    /// A lower bound of [`taken`](Self::taken) that costs one load.
    #[inline]
    pub fn taken_at_least(&self) -> u64 {
        self.head.position.load(Acquire)
    }

    /// How many takes returned a task that another take had won.
    pub fn duplicates(&self) -> u64 {
        self.head.duplicates.load(Relaxed)
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        if !needs_drop::<T>() {
            return;
        }
        let head = self.head.position.load(Relaxed);
        let tasks = self.head.chain.segments().flat_map(|segment| {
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
            .field("division", &self.head.chain.division)
            .field("put", &self.gate().read().position())
            .field("taken", &self.taken())
            .finish()
    }
}

/// Drops every task, even if some of them panic. The first panic then goes on.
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

/// A full fence between a `SeqCst` read-modify-write and a `SeqCst` load. On x86 the locked
/// instruction is one already.
#[inline]
pub fn order_before_loads() {
    if MODEL || !cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        fence(Ordering::SeqCst);
    }
}
