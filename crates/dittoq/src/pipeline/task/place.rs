//! The addresses of the places, other than a channel, in which a task can wait.

use super::clock::Time;

/// Names a timer. Timers fire in the order of their keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimerKey {
    pub due: Time,
    pub number: u64,
}

/// Names a partition of a stage, without the user's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PartitionId {
    pub index: usize,
    /// Tells this partition from others that have had its index.
    pub number: u64,
}

/// A task's position in its partition, which it keeps through its retries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub partition: PartitionId,
    pub number: u64,
}

/// A task that has left its partition's queue, and still counts there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Member {
    pub position: Position,
    /// If not, it waits for a retry.
    pub is_running: bool,
}

/// A place from which a task can be taken out of turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Place {
    Timer(TimerKey),
    Partition { node: usize, position: Position },
}
