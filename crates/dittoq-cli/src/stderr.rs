//! Prints dittoq's own messages and questions on standard error.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Write};

/// Prints `message` as one line, in one write. A failure is ignored, since it cannot be reported.
pub fn report(message: &str) {
    _ = io::stderr().write_all(format!("dittoq: {message}\n").as_bytes());
}

/// Asks `question`, and returns whether the user answers yes, or `None` if there is no user to ask.
///
/// Standard input carries the jobs' lines, so the answer is read from the terminal. A process in
/// the background does not ask, since the system would stop it for reading.
pub fn ask(question: &str) -> Option<bool> {
    let terminal = File::open("/dev/tty").ok()?;
    let is_foreground = rustix::termios::tcgetpgrp(&terminal) == Ok(rustix::process::getpgrp());
    if !is_foreground || !io::stderr().is_terminal() {
        return None;
    }
    write!(io::stderr(), "dittoq: {question} [y/N] ").ok()?;
    let mut answer = String::new();
    // An answer that cannot be read counts as no.
    _ = BufReader::new(terminal).read_line(&mut answer);
    Some(matches!(&*answer.trim().to_lowercase(), "y" | "yes"))
}
