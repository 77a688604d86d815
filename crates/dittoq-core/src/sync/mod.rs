//! The synchronisation primitives that every protocol uses. They are the standard library's, or
//! loom's under `--cfg dittoq_loom`, so that the model checker runs the shipped code.
//!
//! This module is shared with the other dittoq crates, and is not part of the public API.

pub(crate) mod barrier;
#[cfg(dittoq_loom)]
mod loom_shims;
mod node_tracker;
mod primitives;

pub use node_tracker::{NodeTracker, node_tracker};
pub use primitives::*;
