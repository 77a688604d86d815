//! The signals that ask a command to end.

use std::process::ExitCode;

use anyhow::Context;
use tokio::signal::unix::{self, SignalKind};

/// SIGINT or SIGTERM.
#[derive(Clone, Copy, Debug)]
pub struct Signal(SignalKind);

impl Signal {
    /// The status that a shell reports for a process that this signal ended.
    pub fn exit_code(self) -> ExitCode {
        ExitCode::from(128 + self.0.as_raw_value() as u8)
    }
}

/// Once this has been made, SIGINT and SIGTERM no longer end the process.
#[derive(Debug)]
pub struct Signals {
    interrupt: unix::Signal,
    terminate: unix::Signal,
}

impl Signals {
    /// Call it inside a tokio runtime.
    pub fn listen() -> anyhow::Result<Self> {
        let listen = |kind| unix::signal(kind).context("cannot listen for signals");
        // Caught, this turns a write past `ulimit -f` into an error, like one to a full disk.
        let file_too_large = rustix::process::Signal::XFSZ.as_raw();
        _ = listen(SignalKind::from_raw(file_too_large))?;
        Ok(Self {
            interrupt: listen(SignalKind::interrupt())?,
            terminate: listen(SignalKind::terminate())?,
        })
    }

    /// Waits for the next signal. Cancelling it loses none.
    pub async fn next(&mut self) -> Signal {
        tokio::select! {
            _ = self.interrupt.recv() => Signal(SignalKind::interrupt()),
            _ = self.terminate.recv() => Signal(SignalKind::terminate()),
        }
    }
}
