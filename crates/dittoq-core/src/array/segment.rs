//! Slots, and the segments that hold them.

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

/// The slots of consecutive positions. The alignment leaves room for a count in a pointer to it.
#[repr(align(16))]
pub(super) struct Segment<T> {
    /// The first position. Written only while nobody else can reach the segment.
    start: AtomicU64,
    /// Set before the last slot is stamped. In a spare segment, it is the next spare.
    pub next: AtomicPtr<Segment<T>>,
    /// Pins, plus the chain's large share.
    pub ref_count: AtomicU64,
    /// How many runs have been claimed.
    pub claimed: AtomicU64,
    /// None in a FIFO array.
    pub runs: Box<[RunHead]>,
    slots: Box<[Slot<T>]>,
}

impl<T> Segment<T> {
    /// The most slots in a segment: a power of two, within 16 KiB unless tasks are very large.
    pub const MAX_LEN: u64 = match (16 << 10) / size_of::<Slot<T>>() as u64 {
        _ if MODEL => 2,
        ..4 => 4,
        512.. => 512,
        fit => 1 << fit.ilog2(),
    };

    /// Slots in a run.
    pub const RUN_LEN: u64 = match Self::MAX_LEN {
        _ if MODEL => 1,
        32.. => 32,
        len => len,
    };

    /// Slots in a segment of a small array.
    pub const SHORT_LEN: u64 = if MODEL { Self::MAX_LEN } else { Self::RUN_LEN };

    /// An array's first segment. Many arrays never need a second.
    pub fn first(order: TakeOrder) -> Box<Self> {
        let is_halved = order == TakeOrder::Fifo && !MODEL;
        Self::new(order, Self::SHORT_LEN >> u32::from(is_halved))
    }

    /// A segment of `len` slots. If it has runs, that is a whole number of them.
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

    /// Readies a segment that nobody else can reach for the positions from `start`.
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

    /// How long the segment after this one should be. Segments grow with use, so that a channel is
    /// cheap to make, until one holds twice the capacity.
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

    /// The head of the run that holds `position`, if the segment has runs.
    pub fn run_head(&self, position: u64) -> Option<u64> {
        let run = self
            .runs
            .get(self.offset(position) / Self::RUN_LEN as usize)?;
        Some(run.0.load(Acquire))
    }
}
