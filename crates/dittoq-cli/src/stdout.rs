//! Printing the whole answer of a command.

use std::io::{self, Write};

use anyhow::Context;

/// Writes `text` to standard output. A reader that has left is no error.
pub fn print(text: impl AsRef<[u8]>) -> anyhow::Result<()> {
    let mut stdout = io::stdout().lock();
    match (stdout.write_all(text.as_ref())).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}
