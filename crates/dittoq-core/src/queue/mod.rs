//! First in, first out.
//!
//! | Queue | Duplicates | Progress |
//! |---|---|---|
//! | [`SetArray`], [`WorkStealing`] | see their pages | see their pages |
//! | [`SetQueue`] | between overlapping takes | lock-free |
//! | [`LockFreeQueue`] | never | lock-free |
//! | [`CrossbeamQueue`] | never | a take may wait for a put |

mod crossbeam;
mod list;
mod lock_free;
mod set;

pub use crate::array::{SetArray, WorkStealing};
pub use crate::collection::Backoff;
pub use crossbeam::CrossbeamQueue;
pub use lock_free::LockFreeQueue;
pub use set::SetQueue;

pub(crate) use list::List;
