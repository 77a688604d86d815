//! Atomic snapshots: many components, updated one at a time and read all at one instant.
//!
//! ```
//! use dittoq_core::snapshot::{RtOpt, Snapshot};
//!
//! // Tasks created, and tasks finished.
//! let counts = Snapshot::<u64, RtOpt>::new([0, 0], 1);
//! let mut worker = counts.updater()?;
//! let mut scanner = counts.scanner()?;
//!
//! let work = std::thread::spawn(move || {
//!     for count in 1..=1000 {
//!         worker.update(0, count);
//!         worker.update(1, count);
//!     }
//! });
//! // Two plain reads could show more tasks finished than created. A scan cannot.
//! let view = scanner.scan();
//! assert!(view[1] <= view[0]);
//! work.join().unwrap();
//! assert_eq!(scanner.scan(), [1000, 1000]);
//! # Ok::<(), dittoq_core::snapshot::HandleError>(())
//! ```
//!
//! With `m` components and `n` updaters:
//!
//! | [`Algorithm`] | Update | Scan | Shared memory | Scanners |
//! |---|---|---|---|---|
//! | [`Linear`] | O(m) | O(m) | a view per scan in use | one |
//! | [`TOpt`] | O(1) | O(m) | a row per scan in use | one |
//! | [`Rt`] | O(1) | O(n + m) | n + 2 rows | one |
//! | [`RtOpt`] | O(1) | O(m) | n + 2⌈n/m⌉ + 1 rows | one |
//! | [`SweepLine`] | O(m²) | O(m²) | m + 1 registers | one |
//! | [`CSnap`] | O(1) | O(m) | 2m + 1 registers | many |
//!
//! # Progress
//!
//! Only [`Rt`] and [`RtOpt`] over integers are wait-free as built: they neither allocate nor pin an
//! epoch. Every other case, though published as wait-free, is lock-free at best, since it keeps
//! pointers in its registers and frees them by epochs. The algorithm's own steps stay bounded, but
//! a call may also enter the allocator and the epoch collector, whose queue is only lock-free, and
//! may run destructors that other threads deferred. A thread that stalls inside such a call blocks
//! nobody, yet holds back all freeing until it goes on.

// Each algorithm's shared memory is `pub` for the sealed trait alone, and no user can name it.
#![allow(missing_debug_implementations)]

mod c_snap;
mod handles;
mod linear;
mod register;
mod row;
mod rt;
mod rt_opt;
mod sweep_line;
mod t_opt;
mod value;

pub use c_snap::CSnap;
pub use handles::{HandleError, Scanner, Snapshot, Updater};
pub use linear::Linear;
pub use rt::Rt;
pub use rt_opt::RtOpt;
pub use sweep_line::SweepLine;
pub use t_opt::TOpt;
pub use value::Value;

/// The algorithm behind a [`Snapshot`]. The six in this module are all there are.
pub trait Algorithm: sealed::Choice + 'static {
    /// The name under which it was published.
    const NAME: &'static str;
}

mod sealed {
    use super::Value;

    pub trait Choice {
        type Shared<V: Value>: Protocol<V>;
    }

    /// The shared memory of one algorithm, and its two operations.
    pub trait Protocol<V>: Send + Sync + Sized + 'static {
        /// What a scanner remembers from one scan to the next.
        type Memory: Send + Sync + 'static;

        /// Makes the shared memory, and what its first scanner starts with.
        fn new(initial: Vec<V>, updaters: usize) -> (Self, Self::Memory);

        /// What a further scanner starts with, if the algorithm allows one.
        fn further_scanner() -> Option<Self::Memory> {
            None
        }

        /// `updater` is below the number of updaters, and no concurrent update has the same one.
        fn update(&self, updater: usize, component: usize, value: V);

        /// Appends every component to `view`, which is empty.
        fn scan(&self, memory: &mut Self::Memory, view: &mut Vec<V>);
    }
}
