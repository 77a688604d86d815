//! Chooses between the standard library's primitives and loom's.

pub use chosen::*;

/// This is true under loom, where sizes and spin counts shrink to keep the search finite.
pub const MODEL: bool = cfg!(dittoq_loom);

/// This is false under loom, and under `--cfg dittoq_asan`, where a reused node would hide a use
/// after free.
#[allow(unexpected_cfgs)]
pub(crate) const REUSE_NODES: bool = !MODEL && !cfg!(dittoq_asan);

/// Acts as a full fence between a `SeqCst` read-modify-write and a later `SeqCst` load. On x86 it
/// does nothing, because the locked instruction is already a full fence.
#[inline]
pub fn fence_after_rmw() {
    if MODEL || !cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        atomic::fence(atomic::Ordering::SeqCst);
    }
}

#[cfg(dittoq_loom)]
mod chosen {
    /// Returns the epoch collector that the linked collections use.
    pub(crate) fn collector() -> &'static crossbeam_epoch::Collector {
        loom::lazy_static! {
            static ref COLLECTOR: crossbeam_epoch::Collector = Default::default();
        }
        &COLLECTOR
    }

    pub use loom::cell::UnsafeCell;
    pub use loom::hint::spin_loop;
    pub use loom::sync::{Arc, Mutex, MutexGuard, atomic};
    pub use loom::thread_local;

    pub use crate::sync::loom_shims::{AtomicCell, thread};
}

#[cfg(not(dittoq_loom))]
mod chosen {
    pub use crossbeam_utils::atomic::AtomicCell;
    pub use std::hint::spin_loop;
    pub use std::sync::{Arc, Mutex, MutexGuard, atomic};
    pub use std::{thread, thread_local};

    /// Returns the epoch collector that the linked collections use.
    pub(crate) fn collector() -> &'static crossbeam_epoch::Collector {
        static COLLECTOR: std::sync::OnceLock<crossbeam_epoch::Collector> =
            std::sync::OnceLock::new();
        COLLECTOR.get_or_init(Default::default)
    }

    /// A `std::cell::UnsafeCell` with the interface of loom's, in which each access is a closure.
    #[derive(Debug)]
    pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        #[inline]
        pub fn new(value: T) -> Self {
            Self(std::cell::UnsafeCell::new(value))
        }

        #[inline]
        pub fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
            read(self.0.get())
        }

        #[inline]
        pub fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
            write(self.0.get())
        }
    }
}
