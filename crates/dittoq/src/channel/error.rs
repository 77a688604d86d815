//! The errors of a channel's calls. A failed send always returns its task in the error.

use std::error::Error;
use std::fmt;

/// The error for settings from which no channel can be built.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildError {
    /// The capacity is zero.
    #[non_exhaustive]
    ZeroCapacity {
        /// The channel's name.
        channel: String,
    },
    /// The config puts the channel in a durable store, which only a pipeline's stage can use.
    #[non_exhaustive]
    Remote {
        /// The channel's name.
        channel: String,
    },
}

/// The error of a send on a channel that is closed, or that is on a server which can never hold the
/// task. It holds what was not sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SendError<T>(pub T);

/// Why [`try_send`](super::Sender::try_send) did not send.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TrySendError<T> {
    /// The channel has no room now.
    Full(T),
    /// The channel is closed.
    Closed(T),
}

/// Why [`send_timeout`](super::Sender::send_timeout) did not send.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SendTimeoutError<T> {
    /// The time ran out before the channel had room.
    Timeout(T),
    /// The channel is closed.
    Closed(T),
}

/// Why [`reserve_many`](super::Sender::reserve_many) reserved nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReserveManyError {
    /// The channel is closed.
    Closed,
    /// The channel's capacity is too small, so waiting would not help.
    #[non_exhaustive]
    TooMany {
        /// How many permits were asked for.
        count: usize,
    },
}

/// Why [`try_recv`](super::Receiver::try_recv) has no task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TryRecvError {
    /// The channel has no task now.
    Empty,
    /// The channel is closed and drained.
    Disconnected,
}

/// Why [`recv_timeout`](super::Receiver::recv_timeout) has no task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecvTimeoutError {
    /// The time ran out before a task arrived.
    Timeout,
    /// The channel is closed and drained.
    Disconnected,
}

impl<T> SendError<T> {
    /// Returns what was not sent.
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> TrySendError<T> {
    /// Returns the task that was not sent.
    pub fn into_inner(self) -> T {
        let (Self::Full(task) | Self::Closed(task)) = self;
        task
    }
}

impl<T> SendTimeoutError<T> {
    /// Returns the task that was not sent.
    pub fn into_inner(self) -> T {
        let (Self::Timeout(task) | Self::Closed(task)) = self;
        task
    }
}

impl<T> From<SendError<T>> for TrySendError<T> {
    fn from(error: SendError<T>) -> Self {
        Self::Closed(error.0)
    }
}

const CLOSED: &str = "the channel is closed";
const DRAINED: &str = "the channel is closed and empty";

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ZeroCapacity { channel } => write!(
                f,
                "channel {channel:?} has a capacity of 0; use 1 or more, or make it unbounded"
            ),
            Self::Remote { channel } => write!(
                f,
                "channel {channel:?} has a transport other than \"local\", which only a stage of \
                 a durable pipeline can use"
            ),
        }
    }
}

impl<T> fmt::Display for SendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{CLOSED}, or is on a server that cannot hold the task")
    }
}

impl<T> fmt::Display for TrySendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Full(_) => "the channel is full",
            Self::Closed(_) => CLOSED,
        })
    }
}

impl<T> fmt::Display for SendTimeoutError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timeout(_) => "timed out waiting for room in the channel",
            Self::Closed(_) => CLOSED,
        })
    }
}

impl fmt::Display for ReserveManyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed => f.write_str(CLOSED),
            Self::TooMany { count } => write!(
                f,
                "the channel's capacity is less than the {count} places asked for"
            ),
        }
    }
}

impl fmt::Display for TryRecvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Empty => "the channel is empty",
            Self::Disconnected => DRAINED,
        })
    }
}

impl fmt::Display for RecvTimeoutError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timeout => "timed out waiting for a task",
            Self::Disconnected => DRAINED,
        })
    }
}

impl Error for BuildError {}
impl<T> Error for SendError<T> {}
impl<T> Error for TrySendError<T> {}
impl<T> Error for SendTimeoutError<T> {}
impl Error for ReserveManyError {}
impl Error for TryRecvError {}
impl Error for RecvTimeoutError {}

// The `Debug` impls leave the task out, so that `unwrap` and `?` work for any task and print none
// of it.

impl<T> fmt::Debug for SendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SendError(..)")
    }
}

impl<T> fmt::Debug for TrySendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Full(_) => "Full(..)",
            Self::Closed(_) => "Closed(..)",
        })
    }
}

impl<T> fmt::Debug for SendTimeoutError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timeout(_) => "Timeout(..)",
            Self::Closed(_) => "Closed(..)",
        })
    }
}
