//! What a channel promises, on every member of `Strategy::ALL`.
//!
//! The long fault tests run at their full size in a release build. A debug build does a twentieth
//! of it, except on the default strategy. `tests/memory.rs` has the promises about memory.

#![cfg(not(dittoq_loom))]

mod support;

mod batches;
mod calls;
mod cancelling;
mod capacity;
mod closing;
mod dropping;
mod duplicates;
mod exact;
mod executors;
mod fairness;
mod histories;
mod iterating;
mod live_changes;
mod payloads;
mod permits;
mod porting;
#[cfg(target_os = "linux")]
mod sandbox;
mod sharing;
mod timeouts;
mod waking;
