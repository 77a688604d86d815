//! The slot that holds one task, and the ways to read it.

use std::mem::MaybeUninit;

use crate::sync::UnsafeCell;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// The storage for one task.
pub(super) struct Slot<T> {
    /// The stamp is one more than the last position that was written here. Positions never repeat,
    /// so a recycled segment need not be cleared.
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
        // This pairs with the store in `write`, and so makes the task visible.
        self.stamp.load(Acquire) == position + 1
    }

    /// # Safety
    /// The caller has reserved `position`, which belongs to this slot, and writes it once. `slot`
    /// is a raw pointer because the slot may be freed as soon as it is stamped.
    #[inline]
    pub unsafe fn write(slot: *const Self, position: u64, task: T) {
        // SAFETY: an unstamped slot keeps its segment in the list, and no other thread touches its
        // task. The readers from the segment's previous use unpinned it before it was recycled.
        unsafe {
            (*slot)
                .task
                .with_mut(|target| target.cast::<T>().write(task));
            (*slot).stamp.store(position + 1, Release);
        }
    }

    /// # Safety
    /// The slot is ready, and the caller is the only reader of this task and reads it once.
    #[inline]
    pub unsafe fn read(&self) -> T {
        // SAFETY: the caller makes the same promises that this call needs.
        self.task
            .with(|target| unsafe { target.cast::<T>().read() })
    }

    /// # Safety
    /// The caller must keep the promises of [`read`](Self::read).
    #[inline]
    pub unsafe fn move_to(&self, target: &mut Option<T>) {
        // SAFETY: the caller makes the same promises that this call needs.
        *target = Some(unsafe { self.read() });
    }
}

/// Functions that clone tasks out of their slots, for code that does not know that `T` is `Clone`.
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
            // SAFETY: the caller makes the same promises that this call needs.
            one: |slot, target| *target = Some(unsafe { Self::clone_from(slot) }),
            many: |slots, targets| {
                for (slot, target) in slots.iter().zip(targets) {
                    // SAFETY: the caller makes the same promises that this call needs.
                    target.write(unsafe { Self::clone_from(slot) });
                }
            },
        }
    }

    /// # Safety
    /// The slot is ready, its segment is pinned, and nobody moves its task out.
    #[inline]
    unsafe fn clone_from(slot: &Slot<T>) -> T {
        // SAFETY: the caller promises that the task is there and stays there. The slot is not
        // written again until its segment is unpinned.
        slot.task
            .with(|target| unsafe { &*target.cast::<T>() }.clone())
    }
}

/// A pointer to a segment's slots, offset so that a position indexes it. It does not keep the
/// segment alive.
pub(super) struct Slots<T>(pub *const Slot<T>);

impl<T> Slots<T> {
    /// Returns the slot of `position`. The pointer is valid only if the segment has that position.
    #[inline]
    pub fn at(&self, position: u64) -> *const Slot<T> {
        self.0.wrapping_add(position as usize)
    }
}
