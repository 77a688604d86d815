//! The order in which tasks leave an array.

/// The order in which takers get an array's tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TakeOrder {
    /// Every taker takes the oldest task.
    Fifo,
    /// Each taker claims a run of consecutive tasks, and steals from other runs when no run is left
    /// to claim.
    PerRun,
}
