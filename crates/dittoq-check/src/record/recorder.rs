//! The trait of everything that gives times to operations.

/// A source of times for operations, with no clock.
///
/// If a time from [`end`](Self::end) is less than a time from [`start`](Self::start), then all
/// that came before that `end` happens before all that comes after that `start`. A `start` that
/// comes after an `end` has returned gets a greater time, and one that comes before an `end` gets
/// no greater time. The times from `start` never fall.
///
/// Calls that name one process must not overlap, and may panic if there is no such process.
pub trait Recorder: Send + Sync {
    /// Returns how many processes may use the recorder at once. They are numbered from zero.
    fn processes(&self) -> usize;

    /// Returns the start time of an operation that is about to begin.
    fn start(&self, process: usize) -> i64;

    /// Returns the end time of an operation that has just returned.
    fn end(&self, process: usize) -> i64;

    /// Returns the same as [`start`](Self::start), for a caller that is none of the processes.
    fn now(&self) -> i64;
}
