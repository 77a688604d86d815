//! The primitives under every protocol: the standard library's, or loom's under
//! `--cfg dittoq_loom`, so that the model checker runs the shipped code.
//!
//! Shared with the other dittoq crates, and not part of the public API.

pub(crate) mod barrier;
#[cfg(dittoq_loom)]
mod stand_ins;

pub use chosen::*;

pub use crate::collection::reclaim::ledger::Ledger;

/// True under the model checker, where sizes and spin counts shrink to keep the search finite.
pub const MODEL: bool = cfg!(dittoq_loom);

/// False under `--cfg dittoq_asan`, where a reused node would hide a use after free.
#[allow(unexpected_cfgs)]
pub(crate) const REUSE_NODES: bool = !MODEL && !cfg!(dittoq_asan);

#[cfg(dittoq_loom)]
mod chosen {
    /// The linked collections' epoch collector.
    pub(crate) fn collector() -> &'static crossbeam_epoch::Collector {
        loom::lazy_static! {
            static ref COLLECTOR: crossbeam_epoch::Collector = Default::default();
        }
        &COLLECTOR
    }

    /// The record of the linked collections' nodes in this run of the model.
    pub fn ledger() -> Option<&'static super::Ledger> {
        loom::lazy_static! {
            static ref LEDGER: super::Ledger = Default::default();
        }
        Some(&LEDGER)
    }

    pub use loom::cell::UnsafeCell;
    pub use loom::hint::spin_loop;
    pub use loom::sync::{Arc, Mutex, MutexGuard, atomic};
    pub use loom::thread_local;

    pub use super::stand_ins::{AtomicCell, thread};
}

#[cfg(not(dittoq_loom))]
mod chosen {
    pub use crossbeam_utils::atomic::AtomicCell;
    pub use std::hint::spin_loop;
    pub use std::sync::{Arc, Mutex, MutexGuard, atomic};
    pub use std::{thread, thread_local};

    /// The linked collections' epoch collector.
    pub(crate) fn collector() -> &'static crossbeam_epoch::Collector {
        static COLLECTOR: std::sync::OnceLock<crossbeam_epoch::Collector> =
            std::sync::OnceLock::new();
        COLLECTOR.get_or_init(Default::default)
    }

    /// Only a model keeps a ledger.
    #[inline(always)]
    pub fn ledger() -> Option<&'static super::Ledger> {
        None
    }

    /// `std::cell::UnsafeCell` with loom's interface, which marks each access.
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
