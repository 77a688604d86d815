//! The life of a task in a stage.
//!
//! ```text
//!             ┌──────── retry, feed, resend ─────────┐
//!             ▼                                      │
//! input ─▶ inlet ─▶ channel ─▶ worker ─▶ run ─▶ commit or fail ─▶ outlet ─▶ next inlet, outputs
//!                                 ▲       │          │
//!                                 └ hedge ┘          └─▶ dead letters
//! ```
//!
//! [`worker`] tells that story, and is the place to start. Each policy that it consults has a file
//! of its own and costs a branch when it is off.
//!
//! Two rules hold everything together.
//!
//! 1. **One party answers for a task** at any time: a channel, a worker, a retry timer, or the
//!    [`race`] among its runs. Whoever is interrupted by the stop puts the task in a channel, past
//!    the capacity if need be, where the [`supervisor`] finds it and hands it back.
//! 2. **A task is in the [`ledger`] before it can run**, and a task's children before its own end.
//!    So a snapshot in which nothing is pending means that no work is left. An output or a dead
//!    letter is entered once more when it has been delivered, so that none is still on its way.

mod batch;
mod contain;
mod crew;
mod dead;
mod form;
mod gate;
mod hedge;
mod hub;
mod inlet;
mod keys;
mod lap;
mod ledger;
mod lineage;
mod order;
mod outlet;
mod race;
mod rate;
pub(crate) mod remote;
mod retry;
mod run;
mod stage;
mod station;
mod supervisor;
mod task;
mod wait;
mod worker;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use contain::{discard, discard_each};
pub(crate) use dead::DeadLetterBox;
pub(crate) use form::{Batches, Form, Many, Single};
pub(crate) use hub::Hub;
pub(crate) use inlet::{Inlet, Resend, Room};
pub(crate) use keys::{KeyTable, Keys};
pub(crate) use lineage::{Answer, Lineage};
pub(crate) use outlet::Outlet;
pub(crate) use stage::{Plant, Stage};
pub(crate) use station::Station;
pub(crate) use supervisor::supervise;
pub(crate) use task::{Payload, Task};
pub(crate) use wait::unless;

/// Locks without regard to poison: no update under these locks is left half done by a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
