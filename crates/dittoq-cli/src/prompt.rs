//! Warnings and questions that come before any job starts.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Write};

/// If the write fails, there is nowhere left to say so.
pub fn warn(message: &str) {
    _ = writeln!(io::stderr(), "dittoq: {message}");
}

/// Whether the user answers yes, or `None` if nobody can be asked.
///
/// Standard input has the list, so the answer comes from the terminal. A process in the background
/// does not ask, since the system would stop it for reading.
pub fn ask(question: &str) -> Option<bool> {
    let terminal = File::open("/dev/tty").ok()?;
    let is_in_front = rustix::termios::tcgetpgrp(&terminal) == Ok(rustix::process::getpgrp());
    if !is_in_front || !io::stderr().is_terminal() {
        return None;
    }
    write!(io::stderr(), "dittoq: {question} [y/N] ").ok()?;
    let mut answer = String::new();
    // An answer that cannot be read is no yes.
    _ = BufReader::new(terminal).read_line(&mut answer);
    Some(matches!(&*answer.trim().to_lowercase(), "y" | "yes"))
}
