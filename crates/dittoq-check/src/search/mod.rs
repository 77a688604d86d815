//! The exhaustive search over orders, for any sequential model, and the models that come with it.

mod collection;
mod sequential;
mod shrink;
mod snapshot;

pub use sequential::{Sequential, search};
pub use snapshot::{SnapshotCall, SnapshotModel};
