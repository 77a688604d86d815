//! Last in, first out.
//!
//! | Stack | Duplicates | Progress |
//! |---|---|---|
//! | [`SetStack`] | between overlapping takes | lock-free |
//! | [`PhysicalSetStack`] | between overlapping takes | lock-free |
//! | [`LockFreeStack`] | never | lock-free |
//! | [`EliminationStack`] | never | lock-free |
//! | `StmStack`, with the feature `stm` | never | blocking |

mod elimination;
mod exchanger;
mod list;
mod lock_free;
mod physical;
mod set;
#[cfg(feature = "stm")]
mod stm;
#[cfg(feature = "stm")]
mod stm_cas;

pub use crate::collection::Backoff;
pub use elimination::EliminationStack;
pub use lock_free::LockFreeStack;
pub use physical::PhysicalSetStack;
pub use set::SetStack;
#[cfg(feature = "stm")]
pub use stm::StmStack;
#[cfg(feature = "stm")]
#[doc(hidden)]
pub use stm_cas::{StmCasEliminationStack, StmCasStack};

use crate::Collection;

/// A stack that never gives one task to two takes, as
/// [`StackConsensus`](crate::consensus::StackConsensus) requires.
pub trait ExactStack<T>: Collection<T> {}
