//! Writes a subcommand's result to standard output, and recognises a closed pipe.

use std::io::{self, Write};

use anyhow::Context;

pub const CANNOT_WRITE: &str = "cannot write to standard output";

/// Writes `text` to standard output. It is not an error if the reader has closed the pipe.
pub fn print(text: impl AsRef<[u8]>) -> anyhow::Result<()> {
    let mut stdout = io::stdout().lock();
    match (stdout.write_all(text.as_ref())).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context(CANNOT_WRITE),
    }
}

/// Whether `error` comes from a write to a pipe whose reader has closed it.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let cause = error.downcast_ref::<io::Error>();
    cause.is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
}
