//! A segment: one allocation of slots for consecutive positions.

use std::mem::size_of;
use std::ops::Range;
use std::ptr;

use super::order::TakeOrder;
use super::slot::{Slot, Slots};
use crate::sync::MODEL;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicU64};

/// The head of one run, on a cache line of its own.
#[repr(align(64))]
pub(super) struct RunHead(pub AtomicU64);

/// The slots of consecutive positions. The alignment leaves the low bits of a pointer to it free
/// for a count of pending pins.
#[repr(align(16))]
pub(super) struct Segment<T> {
    /// The first position. It is written only while no other thread can reach the segment.
    start: AtomicU64,
    /// The next segment, which is linked before this one's last slot is stamped. In the free list,
    /// it is the next free segment.
    pub next: AtomicPtr<Segment<T>>,
    /// The number of pins, plus the list's references while the segment is linked.
    pub ref_count: AtomicU64,
    /// How many runs have been claimed.
    pub claimed: AtomicU64,
    /// The heads of the runs. A FIFO array has none.
    pub runs: Box<[RunHead]>,
    slots: Box<[Slot<T>]>,
}

impl<T> Segment<T> {
    /// The most slots in a segment. It is a power of two, and fits 16 KiB unless tasks are very
    /// large.
    pub const MAX_LEN: u64 = match (16 << 10) / size_of::<Slot<T>>() as u64 {
        _ if MODEL => 2,
        ..4 => 4,
        512.. => 512,
        fit => 1 << fit.ilog2(),
    };

    /// The number of slots in a run.
    pub const RUN_LEN: u64 = match Self::MAX_LEN {
        _ if MODEL => 1,
        32.. => 32,
        len => len,
    };

    /// The number of slots in a segment of an array with a small capacity.
    pub const SHORT_LEN: u64 = if MODEL { Self::MAX_LEN } else { Self::RUN_LEN };

    /// Allocates an array's first segment. It is short, because many arrays never need more.
    pub fn first(order: TakeOrder) -> Box<Self> {
        let is_halved = order == TakeOrder::Fifo && !MODEL;
        Self::new(order, Self::SHORT_LEN >> u32::from(is_halved))
    }

    /// Allocates a segment of `len` slots. If it has runs, `len` must be a multiple of their
    /// length.
    pub fn new(order: TakeOrder, len: u64) -> Box<Self> {
        let runs = match order {
            TakeOrder::Fifo => 0,
            TakeOrder::PerRun => len / Self::RUN_LEN,
        };
        Box::new(Self {
            start: AtomicU64::new(0),
            next: AtomicPtr::new(ptr::null_mut()),
            ref_count: AtomicU64::new(0),
            claimed: AtomicU64::new(0),
            runs: (0..runs).map(|_| RunHead(AtomicU64::new(0))).collect(),
            slots: (0..len).map(|_| Slot::empty()).collect(),
        })
    }

    /// Prepares the segment for the positions from `start` on. No other thread may be able to reach
    /// it.
    pub fn reset(&self, start: u64, ref_count: u64) {
        self.start.store(start, Relaxed);
        self.next.store(ptr::null_mut(), Relaxed);
        self.ref_count.store(ref_count, Relaxed);
        self.claimed.store(0, Relaxed);
        for (index, run) in (0..).zip(&self.runs) {
            run.0.store(start + index * Self::RUN_LEN, Relaxed);
        }
    }

    pub fn len(&self) -> u64 {
        self.slots.len() as u64
    }

    /// Returns the length for the segment after this one. Segments start short, so that a channel
    /// is cheap to create, and double until one holds twice the capacity.
    pub fn next_len(&self, capacity: u64) -> u64 {
        let enough = capacity
            .saturating_mul(2)
            .clamp(Self::SHORT_LEN, Self::MAX_LEN);
        let grows = self.len() < enough;
        self.len() << u32::from(grows)
    }

    pub fn positions(&self) -> Range<u64> {
        let start = self.start.load(Relaxed);
        start..start + self.len()
    }

    pub fn slots(&self) -> Slots<T> {
        let start = self.positions().start as usize;
        Slots(self.slots.as_ptr().wrapping_sub(start))
    }

    fn offset(&self, position: u64) -> usize {
        (position - self.positions().start) as usize
    }

    pub fn slot(&self, position: u64) -> &Slot<T> {
        &self.slots[self.offset(position)]
    }

    pub fn is_ready(&self, position: u64) -> bool {
        self.slot(position).is_ready(position)
    }

    /// Returns the head of the run that contains `position`, if the segment has runs.
    pub fn run_head(&self, position: u64) -> Option<u64> {
        let run = self
            .runs
            .get(self.offset(position) / Self::RUN_LEN as usize)?;
        Some(run.0.load(Acquire))
    }
}
