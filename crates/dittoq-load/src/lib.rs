//! The load generator of `dittoq bench` and of the project's benchmarks.
//!
//! **This crate is internal.** It is published only because the `dittoq` command depends on it, and
//! any release may change any of it.
//!
//! A *pass* sends numbered tasks through a new channel, from some senders to some receivers. The
//! pass is timed, and afterwards it is verified that every task arrived.
//!
//! ```
//! use dittoq_load::Load;
//!
//! let (tx, rx) = dittoq::bounded::<u64>(16);
//! let loops = Load::new(1000).loops(vec![tx; 2], vec![rx; 3]);
//! let measurement = loops.run_on_threads()?.verify()?;
//! assert_eq!(measurement.tasks, 1000);
//! # anyhow::Ok(())
//! ```

// Hidden items are no part of the public API, for readers and for cargo-semver-checks alike.
#![doc(hidden)]

mod calibrate;
mod ends;
mod load;
mod measurement;
mod pass;
mod tally;
mod task;
mod work;

pub use calibrate::{calibrate, repeat_for};
pub use ends::{Blocking, Rx, Tx};
pub use load::Load;
pub use measurement::Measurement;
pub use pass::{Loops, Pass};
pub use tally::Tally;
pub use task::{Heap, Plain, Task};
pub use work::Work;
