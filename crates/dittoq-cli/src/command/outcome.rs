//! The outcome of a run: its output, and the reason if it failed.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use dittoq::pipeline::{DeadLetter, TaskError};
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::backlog::Reservation;
use super::spill_buffer::SpillBuffer;
use super::template::ValueError;

/// What a run has printed.
#[derive(Debug, Default)]
pub struct Output {
    pub stdout: SpillBuffer,
    pub stderr: SpillBuffer,
    /// The text that goes before each line, if the output is printed as whole lines.
    pub prefix: Option<Arc<[u8]>>,
    /// This is `None` if no command could be made from the job's lines.
    pub record: Option<RunRecord>,
    /// Once the run has ended, this counts the output in its stage's backlog.
    pub(super) reservation: Option<Reservation>,
    /// A failed run holds this token with `--halt`. No run starts until it is dropped.
    pub(super) halt_token: Option<TaskTrackerToken>,
}

/// The command line and the timing of a run, for the job log.
#[derive(Debug)]
pub struct RunRecord {
    pub words: Vec<OsString>,
    pub started: SystemTime,
    pub runtime: Duration,
    /// The size of standard output, including the part that was printed live.
    pub stdout_bytes: u64,
}

/// Why a run failed.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{}", describe(*.0))]
    Status(ExitStatus),
    #[error("timed out after {}", humantime::format_duration(*.0))]
    TimedOut(Duration),
    #[error("cannot start {0:?}: {1}")]
    Start(OsString, io::Error),
    #[error(transparent)]
    Values(ValueError),
    #[error("it asked for the terminal, as for a password, and jobs have none")]
    Terminal,
    /// The command succeeded, but its output cannot be passed on.
    #[error("{0}")]
    BadOutput(String),
    #[error("{0}")]
    Io(#[from] io::Error),
    /// A shutdown kept the run from starting or from finishing. The job has not failed.
    #[error("interrupted")]
    Interrupted,
}

impl Failure {
    /// Whether another attempt is sure to fail as well.
    pub fn is_permanent(&self) -> bool {
        use io::ErrorKind::{ArgumentListTooLong, InvalidInput};
        match self {
            Self::Start(_, error) => matches!(error.kind(), ArgumentListTooLong | InvalidInput),
            Self::Values(_) | Self::Terminal | Self::BadOutput(_) => true,
            Self::Status(_) | Self::TimedOut(_) | Self::Io(_) | Self::Interrupted => false,
        }
    }
}

fn describe(status: ExitStatus) -> String {
    match (status.code(), status.signal()) {
        (Some(code), _) => format!("exit status {code}"),
        (_, Some(signal)) => format!("killed by signal {signal}"),
        _ => status.to_string(),
    }
}

/// Why a run failed, and what it had printed.
#[derive(Debug, thiserror::Error)]
#[error("{failure}{}", last_stderr_line(output))]
pub struct FailedRun {
    pub failure: Failure,
    pub output: Output,
}

impl FailedRun {
    pub fn is_interrupted(&self) -> bool {
        matches!(self.failure, Failure::Interrupted)
    }

    /// Converts this to a pipeline's error, which is permanent if no retry could help.
    pub fn into_error(self) -> TaskError {
        match self.failure.is_permanent() {
            true => TaskError::permanent(self),
            false => self.into(),
        }
    }

    /// Returns the output of a dead letter's last run, and the reason that the job failed.
    pub fn explain(letter: &DeadLetter) -> (Option<&Output>, String) {
        let run = letter.error().downcast_ref::<Self>();
        let mut reason =
            run.map_or_else(|| letter.error().to_string(), |it| it.failure.to_string());
        if letter.attempts() > 1 {
            reason += &format!(" ({} attempts)", letter.attempts());
        }
        (run.map(|it| &it.output), reason)
    }
}

/// Returns the last line of standard error after a colon, or nothing if there is none. The error
/// message includes it, since a dead letter in a store keeps nothing else of the output.
fn last_stderr_line(output: &Output) -> String {
    const MAX_BYTES: u64 = 400;

    let (mut reader, mut end) = (output.stderr.reader(), Vec::new());
    let mut start = (&mut reader).take(output.stderr.len().saturating_sub(MAX_BYTES));
    _ = io::copy(&mut start, &mut io::sink()).and_then(|_| reader.read_to_end(&mut end));
    let end = String::from_utf8_lossy(&end);
    let line = end.trim_end().lines().next_back();
    line.map(|it| format!(": {it}")).unwrap_or_default()
}
