//! Recording a history while it happens.
//!
//! No observer can see the true instants at which an operation starts and ends. A recorder gives
//! an interval that contains them, so a recorded violation is always a real one.

mod algorithm_w;
mod counter;
mod log;
mod monitor;

pub use algorithm_w::AlgorithmW;
pub use counter::Counter;
pub use monitor::{Monitor, Process};

/// A source of times for operations, with no clock.
///
/// If a time from [`end`](Self::end) is less than a time from [`start`](Self::start), then all
/// that came before that `end` happens before all that comes after that `start`. A `start` that
/// comes after an `end` has returned gets a greater time, and one that comes before an `end` gets
/// no greater time. The times from `start` never fall.
///
/// Calls that name one process must not overlap, and may panic if there is no such process.
pub trait Recorder: Send + Sync {
    /// How many processes may use it at once. They are numbered from zero.
    fn processes(&self) -> usize;

    /// The time at which an operation that is about to begin starts.
    fn start(&self, process: usize) -> i64;

    /// The time at which an operation that has just returned ends.
    fn end(&self, process: usize) -> i64;

    /// Like [`start`](Self::start), for an onlooker that is none of the processes.
    fn now(&self) -> i64;
}
