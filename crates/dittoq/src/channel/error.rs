//! The ways in which a call on a channel fails. A failed send always carries its task.

use std::fmt;

use thiserror::Error;

/// A channel's settings make no sense.
#[derive(Clone, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum BuildError {
    /// The capacity is zero.
    #[error("channel {channel:?} has a capacity of 0; use 1 or more, or make it unbounded")]
    #[non_exhaustive]
    ZeroCapacity {
        /// The channel's name.
        channel: String,
    },
    /// The config puts the channel on a server.
    #[error(
        "channel {channel:?} has transport = \"nats\", which only a stage of a dittoq-nats \
         pipeline can use"
    )]
    #[non_exhaustive]
    Remote {
        /// The channel's name.
        channel: String,
    },
}

/// The channel is closed, or it is on a server that can never hold the task. This holds what was
/// not sent.
#[derive(Clone, Copy, PartialEq, Eq, Error)]
#[error("the channel is closed, or is on a server that cannot hold the task")]
pub struct SendError<T>(pub T);

/// Why [`try_send`](super::Sender::try_send) did not send.
#[derive(Clone, Copy, PartialEq, Eq, Error)]
pub enum TrySendError<T> {
    /// There is no room now.
    #[error("the channel is full")]
    Full(T),
    /// There never will be.
    #[error("the channel is closed")]
    Closed(T),
}

/// Why [`send_timeout`](super::Sender::send_timeout) did not send.
#[derive(Clone, Copy, PartialEq, Eq, Error)]
pub enum SendTimeoutError<T> {
    /// No room came in time.
    #[error("timed out waiting for room in the channel")]
    Timeout(T),
    /// The channel is closed.
    #[error("the channel is closed")]
    Closed(T),
}

/// Why [`reserve_many`](super::Sender::reserve_many) reserved nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum ReserveManyError {
    /// The channel is closed.
    #[error("the channel is closed")]
    Closed,
    /// The channel's capacity is too small, so waiting would not help.
    #[error("the channel's capacity is less than the {count} places asked for")]
    #[non_exhaustive]
    TooMany {
        /// How many places were asked for.
        count: usize,
    },
}

/// Why [`try_recv`](super::Receiver::try_recv) has no task.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
pub enum TryRecvError {
    /// There is none now.
    #[error("the channel is empty")]
    Empty,
    /// There never will be.
    #[error("the channel is closed and empty")]
    Disconnected,
}

/// Why [`recv_timeout`](super::Receiver::recv_timeout) has no task.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
pub enum RecvTimeoutError {
    /// None came in time.
    #[error("timed out waiting for a task")]
    Timeout,
    /// None ever will.
    #[error("the channel is closed and empty")]
    Disconnected,
}

impl<T> SendError<T> {
    /// What was not sent.
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> TrySendError<T> {
    /// The task that was not sent.
    pub fn into_inner(self) -> T {
        let (Self::Full(task) | Self::Closed(task)) = self;
        task
    }
}

impl<T> SendTimeoutError<T> {
    /// The task that was not sent.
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

// These leave the task out, so that `unwrap` and `?` work for any task and print none of it.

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
