//! Slots in recycled segments: the storage under `set-array` and `work-stealing`.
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
//! slot, whoever wins it. Plain data is copied before that, and a taker that loses keeps its copy
//! if no other task follows: it read the head before the winner moved it, so their calls overlap.
//! A task that owns something is moved out afterwards, by the winner alone.
//!
//! # Who frees what
//! A segment is kept by the chain until all its slots are taken, and by each taker that has
//! pinned it. The last to let go recycles or frees it. A put needs no pin, since its unstamped
//! slot cannot be taken. Tasks left inside are dropped with the array.

mod chain;
mod contention;
mod gate;
mod put;
mod runs;
mod segment;
mod standalone;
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
use segment::{Segment, Slot};

pub use contention::{Patience, Rivals};
pub use gate::{Admission, Flags, Gate, Refusal, Turnstile, Word};
pub use put::{Declined, Reservation};
pub use standalone::{SetArray, WorkStealing};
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
    /// Every position below this is taken. In a FIFO array no other is.
    head: CachePadded<AtomicU64>,
    chain: Chain<T>,
    duplicates: AtomicU64,
    _owns: PhantomData<T>,
}

/// All that a put reads, on one cache line.
struct Tail<T> {
    gate: Gate,
    /// The segment of the gate's position. It changes only while the gate is `GROWING`.
    segment: AtomicPtr<Segment<T>>,
    /// That segment's slots.
    slots: AtomicPtr<Slot<T>>,
}

// SAFETY: the array owns its tasks, and moving it moves them.
unsafe impl<T: Send> Send for Array<T> {}
// SAFETY: threads move tasks in and out, and several may clone one task at once.
unsafe impl<T: Send + Sync> Sync for Array<T> {}

impl<T> Array<T> {
    /// No [`Taker`]'s span reaches further than this past the gate.
    pub const LONGEST_SPAN: u64 = Segment::<T>::LEN;

    /// An empty array with no bound.
    pub fn new(division: Division) -> Self {
        let (chain, first) = Chain::new(division);
        // SAFETY: the chain keeps its first segment alive, and nobody else has seen the chain.
        let slots = unsafe { first.as_ref() }.slots();
        Self {
            tail: CachePadded::new(Tail {
                gate: Gate::new(),
                segment: AtomicPtr::new(first.as_ptr()),
                slots: AtomicPtr::new(slots.cast_mut()),
            }),
            head: CachePadded::new(AtomicU64::new(0)),
            chain,
            duplicates: AtomicU64::new(0),
            _owns: PhantomData,
        }
    }

    /// The gate that puts pass.
    #[inline]
    pub fn gate(&self) -> &Gate {
        &self.tail.gate
    }

    /// How takers divide it.
    pub fn division(&self) -> Division {
        self.chain.division
    }

    /// How many distinct tasks were taken, at some moment of the call.
    pub fn taken(&self) -> u64 {
        match self.chain.division {
            Division::Fifo => self.taken_at_least(),
            Division::Runs => self.taken_in_runs(),
        }
    }

    /// A lower bound of [`taken`](Self::taken) that costs one load.
    pub fn taken_at_least(&self) -> u64 {
        self.head.load(Acquire)
    }

    /// How many takes returned a task that another take had won.
    pub fn duplicates(&self) -> u64 {
        self.duplicates.load(Relaxed)
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        if !needs_drop::<T>() {
            return;
        }
        let head = self.head.load(Relaxed);
        let tasks = self.chain.segments().flat_map(|segment| {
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
            .field("division", &self.chain.division)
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
