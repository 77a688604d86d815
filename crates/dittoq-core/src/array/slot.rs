//! The slot that holds one task, and the ways to read it.

use std::mem::MaybeUninit;

use crate::sync::UnsafeCell;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// The place of one task.
pub(super) struct Slot<T> {
    /// One more than the last position written here. Positions never repeat, so a recycled
    /// segment needs no clearing.
    stamp: AtomicU64,
    task: UnsafeCell<MaybeUninit<T>>,
}

impl<T> Slot<T> {
    pub fn empty() -> Self {
        Self {
            stamp: AtomicU64::new(0),
            task: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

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
            (*slot)
                .task
                .with_mut(|target| target.cast::<T>().write(task));
            (*slot).stamp.store(position + 1, Release);
        }
    }

    /// # Safety
    /// The slot is ready, and the caller alone reads this task, once.
    #[inline]
    pub unsafe fn read(&self) -> T {
        // SAFETY: as the caller promises.
        self.task
            .with(|target| unsafe { target.cast::<T>().read() })
    }

    /// # Safety
    /// As for [`read`](Self::read).
    #[inline]
    pub unsafe fn move_to(&self, target: &mut Option<T>) {
        // SAFETY: as the caller promises.
        *target = Some(unsafe { self.read() });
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
            one: |slot, target| *target = Some(unsafe { Self::clone_from(slot) }),
            many: |slots, targets| {
                for (slot, target) in slots.iter().zip(targets) {
                    // SAFETY: as the caller promises.
                    target.write(unsafe { Self::clone_from(slot) });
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
            .with(|target| unsafe { &*target.cast::<T>() }.clone())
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
