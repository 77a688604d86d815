//! Slots, and the segments that hold them.

use std::mem::{MaybeUninit, size_of};
use std::ops::Range;
use std::ptr;

use super::Division;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicPtr, AtomicU64};
use crate::sync::{MODEL, UnsafeCell};

/// The place of one task.
pub(super) struct Slot<T> {
    /// One more than the last position written here. Positions never repeat, so a recycled
    /// segment needs no clearing.
    stamp: AtomicU64,
    task: UnsafeCell<MaybeUninit<T>>,
}

impl<T> Slot<T> {
    #[inline]
    pub fn is_ready(&self, position: u64) -> bool {
        // Pairs with the store in `write`.
        self.stamp.load(Acquire) == position + 1
    }

    /// # Safety
    /// The caller has reserved `position`, which belongs to this slot, and writes it once. The
    /// slot may be freed as soon as it is stamped, hence the raw pointer.
    #[inline]
    pub unsafe fn write(slot: *const Self, position: u64, task: T) {
        // SAFETY: an unstamped slot keeps its segment in the chain, and nobody else touches its
        // task. Readers from the segment's last use let go of it before it was recycled.
        unsafe {
            (*slot).task.with_mut(|place| place.cast::<T>().write(task));
            (*slot).stamp.store(position + 1, Release);
        }
    }

    /// # Safety
    /// The slot is ready, and the caller alone reads this task, once.
    #[inline]
    pub unsafe fn read(&self) -> T {
        // SAFETY: as the caller promises.
        self.task.with(|place| unsafe { place.cast::<T>().read() })
    }

    /// # Safety
    /// As for [`read`](Self::read).
    #[inline]
    pub unsafe fn move_to(&self, place: &mut Option<T>) {
        // SAFETY: as the caller promises.
        *place = Some(unsafe { self.read() });
    }
}

/// How tasks are cloned out of their slots, for code that does not know that `T` is `Clone`.
///
/// To call either function, the slots must be ready and pinned, and nobody may move their tasks
/// out.
pub(super) struct Cloner<T> {
    pub one: unsafe fn(&Slot<T>, &mut Option<T>),
    pub many: unsafe fn(&[Slot<T>], &mut [MaybeUninit<T>]),
}

impl<T: Clone + Sync> Cloner<T> {
    pub fn new() -> Self {
        Self {
            // SAFETY: as the caller promises.
            one: |slot, place| *place = Some(unsafe { Self::clone_from(slot) }),
            many: |slots, places| {
                for (slot, place) in slots.iter().zip(places) {
                    // SAFETY: as the caller promises.
                    place.write(unsafe { Self::clone_from(slot) });
                }
            },
        }
    }

    /// # Safety
    /// The slot is ready, its segment is pinned, and nobody moves its task out.
    #[inline]
    unsafe fn clone_from(slot: &Slot<T>) -> T {
        // SAFETY: as the caller promises; the next write waits for the pin to go.
        slot.task
            .with(|place| unsafe { &*place.cast::<T>() }.clone())
    }
}

/// A segment's slots, to be found by position. It keeps nothing alive.
pub(super) struct Slots<T>(pub *const Slot<T>);

impl<T> Slots<T> {
    /// The slot of `position`, if the segment has that position.
    #[inline]
    pub fn at(&self, position: u64) -> *const Slot<T> {
        self.0.wrapping_add(position as usize)
    }
}

/// The head of one run, on a cache line of its own.
#[repr(align(64))]
pub(super) struct Run(pub AtomicU64);

/// The slots of consecutive positions. The alignment leaves room for a count in a pointer to it.
#[repr(align(16))]
pub(super) struct Segment<T> {
    /// The first position. Written only while nobody else can reach the segment.
    start: AtomicU64,
    /// Set before the last slot is stamped. In a spare segment, it is the next spare.
    pub next: AtomicPtr<Segment<T>>,
    /// Pins, plus the chain's large share.
    pub holders: AtomicU64,
    /// How many runs have been claimed.
    pub claimed: AtomicU64,
    /// None in a FIFO array.
    pub runs: Box<[Run]>,
    slots: Box<[Slot<T>]>,
}

impl<T> Segment<T> {
    /// The most slots in a segment: a power of two, within 16 KiB unless tasks are very large.
    pub const LONGEST: u64 = match (16 << 10) / size_of::<Slot<T>>() as u64 {
        _ if MODEL => 2,
        ..4 => 4,
        512.. => 512,
        fit => 1 << fit.ilog2(),
    };

    /// Slots in a run.
    pub const RUN: u64 = match Self::LONGEST {
        _ if MODEL => 1,
        32.. => 32,
        len => len,
    };

    /// Slots in a segment of a small array.
    pub const SHORT: u64 = if MODEL { Self::LONGEST } else { Self::RUN };

    /// An array's first segment. Many arrays never need a second.
    pub fn first(division: Division) -> Box<Self> {
        let is_halved = division == Division::Fifo && !MODEL;
        Self::new(division, Self::SHORT >> u32::from(is_halved))
    }

    /// A segment of `len` slots. If it has runs, that is a whole number of them.
    pub fn new(division: Division, len: u64) -> Box<Self> {
        let runs = match division {
            Division::Fifo => 0,
            Division::Runs => len / Self::RUN,
        };
        let slot = |_| Slot {
            stamp: AtomicU64::new(0),
            task: UnsafeCell::new(MaybeUninit::uninit()),
        };
        Box::new(Self {
            start: AtomicU64::new(0),
            next: AtomicPtr::new(ptr::null_mut()),
            holders: AtomicU64::new(0),
            claimed: AtomicU64::new(0),
            runs: (0..runs).map(|_| Run(AtomicU64::new(0))).collect(),
            slots: (0..len).map(slot).collect(),
        })
    }

    /// Readies a segment that nobody else can reach for the positions from `start`.
    pub fn reset(&self, start: u64, holders: u64) {
        self.start.store(start, Relaxed);
        self.next.store(ptr::null_mut(), Relaxed);
        self.holders.store(holders, Relaxed);
        self.claimed.store(0, Relaxed);
        for (index, run) in (0..).zip(&self.runs) {
            run.0.store(start + index * Self::RUN, Relaxed);
        }
    }

    pub fn len(&self) -> u64 {
        self.slots.len() as u64
    }

    /// How long the segment after this one should be. Segments grow with use, so that a channel is
    /// cheap to make, until one holds twice the capacity.
    pub fn next_len(&self, capacity: u64) -> u64 {
        let enough = capacity.saturating_mul(2).clamp(Self::SHORT, Self::LONGEST);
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
        let run = self.runs.get(self.offset(position) / Self::RUN as usize)?;
        Some(run.0.load(Acquire))
    }
}
