//! Recording a history while it happens.
//!
//! No observer can see the true instants at which an operation starts and ends. What is recorded
//! is an interval that contains them, so a recorded violation is always a real one.
//!
//! A `Monitor` records in one of two ways: by Algorithm W (`algorithm_w`), or in logs whose times
//! come from a `Recorder` (`timed_logs`).

mod algorithm_w;
mod counter;
mod log;
mod monitor;
mod recorder;
#[cfg(test)]
mod scheduler;
mod single_writer;
mod snapshot_counter;
#[cfg(test)]
mod tests;
mod timed_logs;

pub use counter::Counter;
pub use monitor::{Monitor, Process};
pub use recorder::Recorder;
pub use snapshot_counter::AlgorithmW;
