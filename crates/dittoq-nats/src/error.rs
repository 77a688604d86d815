//! What can go wrong on the way to the server.

use std::fmt;

/// A failure to start a pipeline, or to store or read a task. Its message never holds a secret.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// Where the cause of an [`Error`] lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The config, a file that it names, or the description of the pipeline is wrong.
    Config,
    /// The server could not be reached, or did not answer.
    Unreachable,
    /// The server did not accept the credentials.
    Unauthorized,
    /// The server refused a request, or is not set up as it must be.
    Server,
    /// The server has no work queue for the channel.
    NotFound,
    /// The task cannot be encoded or decoded, or is too large. Trying again will not help.
    Task,
}

impl Error {
    /// Where the cause lies.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn garbled(cause: impl fmt::Display) -> Self {
        ErrorKind::Server.because(format!("the NATS server's answer is garbled: {cause}"))
    }

    pub(crate) fn in_channel(self, channel: &str) -> Self {
        self.kind.because(format!("channel {channel:?}: {self}"))
    }
}

impl ErrorKind {
    pub(crate) fn because(self, message: impl fmt::Display) -> Error {
        Error {
            kind: self,
            message: message.to_string(),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
