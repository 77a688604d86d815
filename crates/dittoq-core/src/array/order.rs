//! The order in which tasks leave an array.

/// How takers divide an array between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TakeOrder {
    /// All take the oldest task.
    Fifo,
    /// Each claims a run of tasks, and steals from other runs when none is left to claim.
    PerRun,
}
