//! Atomic snapshots.
