//! Waits for `dittoq run` to end, and prints its summary. It ends when its jobs have ended, or on a
//! halt, a signal or an error.

use std::future::pending;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::timeout;

use super::chain::{Chain, ErrorReceiver};
use super::state::SharedState;
use crate::exit_status::{BAD_INPUT, CLOSED_PIPE};
use crate::shutdown::{Phase, Shutdown};
use crate::signals::Signal;
use crate::stdout::is_closed_pipe;
use crate::text::count;
use crate::threads;

/// How long an early exit waits for a reader that has stopped reading.
const READER_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub enum Ending {
    /// The input has ended or a halt has come, and the output of every finished job is printed.
    Complete,
    Interrupted(Signal),
    Error(anyhow::Error),
}

impl Ending {
    /// Waits until no job is running any more, and returns the reason.
    pub async fn wait(chain: Chain, mut errors: ErrorReceiver, shutdown: &Shutdown) -> Self {
        let drain = async {
            shutdown.reached(Phase::Draining).await;
            shutdown.runs_ended().await;
            chain.stop().await;
            pending().await
        };
        let error = tokio::select! {
            error = errors.recv() => error,
            () = shutdown.reached_with_signal(Phase::Terminating) => None,
            never = drain => never,
        };
        shutdown.terminate().await;
        chain.stop().await;
        _ = timeout(READER_TIMEOUT, async {
            while errors.recv().await.is_some() {}
        })
        .await;
        match (error, shutdown.signal()) {
            // Ctrl-C also ends the reader in a shell's pipeline, which explains the closed pipe.
            (Some(error), Some(signal)) if is_closed_pipe(&error) => Self::Interrupted(signal),
            (Some(error), _) => Self::Error(error),
            (None, Some(signal)) => Self::Interrupted(signal),
            (None, None) => Self::Complete,
        }
    }

    /// Prints the summary, and returns the exit status.
    pub async fn report(self, state: &SharedState, shutdown: &Shutdown) -> ExitCode {
        let is_complete = matches!(self, Self::Complete);
        let (message, status) = self.summary(state);
        // A write blocks if the reader is slow, so it runs on a thread that can be abandoned.
        let (console, (done, printed)) = (Arc::clone(&state.console), oneshot::channel());
        _ = threads::spawn("summary", move || {
            console.end();
            message.inspect(|message| console.report(message));
            _ = done.send(());
        });
        tokio::select! {
            _ = printed => {}
            () = shutdown.next_signal() => {}
            () = tokio::time::sleep(READER_TIMEOUT), if !is_complete => {}
        }
        // A signal may have come since the last job ended.
        let late = shutdown.signal().filter(|_| is_complete);
        late.map_or(status, Signal::exit_code)
    }

    fn summary(self, state: &SharedState) -> (Option<String>, ExitCode) {
        let progress = &state.progress;
        let (succeeded, failed) = (progress.succeeded.get(), progress.failed.get());
        let mut counts = format!("{} succeeded", count(succeeded, "job"));
        if failed > 0 {
            counts += &format!(", {failed} failed");
        }
        if let skipped @ 1.. = progress.skipped.get() {
            counts += &format!(", {skipped} had finished earlier");
        }
        let resume = match state.journal {
            Some(_) => "; the same command runs the rest",
            None => "",
        };
        let (message, status) = match self {
            Self::Error(error) if is_closed_pipe(&error) => return (None, CLOSED_PIPE.into()),
            Self::Error(error) => (format!("{error:#}; stopped: {counts}{resume}"), BAD_INPUT),
            Self::Interrupted(signal) => {
                return (
                    Some(format!("interrupted: {counts}{resume}")),
                    signal.exit_code(),
                );
            }
            Self::Complete if state.has_halted.load(Relaxed) => {
                (format!("halted: {counts}{resume}"), 1)
            }
            // A job can remain unfinished here only if a thread has panicked.
            Self::Complete if progress.ended() != progress.accepted.get() => (
                format!("not every job has ended: {counts}{resume}"),
                BAD_INPUT,
            ),
            Self::Complete if state.has_bad_input.load(Relaxed) => {
                (format!("stopped by bad input: {counts}"), BAD_INPUT)
            }
            Self::Complete if failed > 0 => (counts, 1),
            Self::Complete if progress.skipped.get() > 0 => (counts, 0),
            Self::Complete => return (None, ExitCode::SUCCESS),
        };
        (Some(message), status.into())
    }
}
