//! A command as the handler of a stage, for `run` and for `worker`.

use std::io::{self, BufRead};
use std::sync::Arc;
use std::time::Duration;

use dittoq::pipeline::{Context, Handler, TaskError, async_trait};

use super::job_lines::{JobLines, TrackedRun};
use super::outcome::{FailedRun, Failure, Output};
use super::runner::{Invocation, Runner};
use super::spill_buffer::SpillBuffer;
use crate::lines::{Line, LineError, Lines, Separator};
use crate::shutdown::Phase;

/// The maximum size of a job's output with `--output-to`. Its lines are kept in memory until they
/// are stored.
const MAX_STORED_BYTES: u64 = 16 << 20;

/// A task that a command can run.
pub trait AsInvocation: Send + Sync + 'static {
    fn invocation(&self) -> Invocation<'_>;
}

/// Where a job's standard output goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Printed,
    /// Each line is a job of the next stage.
    NextStage,
    /// Each line is stored as a task.
    Store,
}

/// A run that succeeded.
#[derive(Debug)]
pub struct Success<J> {
    pub job: J,
    pub output: Output,
    /// The separator of the output's lines, or `None` if the output is printed.
    separator: Option<Separator>,
}

impl<J> Success<J> {
    /// Returns the lines to pass on. They have been validated, so only a disk error can occur.
    pub fn lines(&self) -> impl Iterator<Item = Result<Line, LineError>> {
        let lines = |separator| Lines::new(self.output.stdout.reader(), separator);
        self.separator.into_iter().flat_map(lines)
    }
}

pub struct CommandHandler {
    pub runner: Runner,
    pub destination: Destination,
    /// Whether the jobs come from a store, to which an interrupted job can be returned.
    pub has_stored_tasks: bool,
    /// The admin page looks up the lines of jobs here, if the jobs are in no store.
    pub lines: Option<Arc<JobLines>>,
}

#[async_trait]
impl<J: AsInvocation> Handler<J> for CommandHandler {
    type Output = Arc<Success<J>>;

    async fn handle(&self, job: J, cx: Context<J>) -> Result<Arc<Success<J>>, TaskError> {
        let tracked = (self.lines.as_ref()).map(|it| it.track(cx.id(), job.invocation().line));
        let ran = self.runner.run(job.invocation()).await;
        let failed = match ran.and_then(|output| self.split(job, output)) {
            Ok(success) => {
                tracked.into_iter().for_each(TrackedRun::succeed);
                return Ok(Arc::new(success));
            }
            Err(failed) => failed,
        };
        if !failed.is_interrupted() {
            return Err(failed.into_error());
        }
        // A draining worker waits for this run. A snooze ends the run and uses up no attempt.
        if self.has_stored_tasks && self.runner.phase() < Phase::Terminating {
            return Err(TaskError::snooze(Duration::ZERO));
        }
        // An error would count as a failure, and a success would win against another run of the
        // same job. So this run never returns.
        std::future::pending().await
    }
}

impl CommandHandler {
    fn split<J>(&self, job: J, output: Output) -> Result<Success<J>, Box<FailedRun>> {
        let separator = match (self.destination, output.stdout.len()) {
            (Destination::Printed, _) => Ok(None),
            (Destination::Store, bytes) if bytes > MAX_STORED_BYTES => {
                Err(Failure::BadOutput(format!(
                    "its output takes {bytes} bytes, and --output-to stores {MAX_STORED_BYTES}"
                )))
            }
            _ => separator_of(&output.stdout).map(Some),
        };
        match separator {
            Ok(separator) => Ok(Success {
                job,
                output,
                separator,
            }),
            Err(failure) => {
                // An output that is meant for a store is not shown. It may be so large that the
                // error message would be hard to find.
                let is_shown = self.destination != Destination::Store;
                let mut output = if is_shown { output } else { Output::default() };
                output.halt_token = self.runner.halt_token();
                Err(Box::new(FailedRun { failure, output }))
            }
        }
    }
}

/// Returns the separator of the lines in `output`. Every line is validated here, so that a job
/// passes on either all of its lines or none.
fn separator_of(output: &SpillBuffer) -> Result<Separator, Failure> {
    // No argument can hold a NUL, so a NUL in the output must be a separator.
    let separator = match has_nul(output.reader())? {
        true => Separator::Nul,
        false => Separator::Newline,
    };
    match Lines::new(output.reader(), separator).find_map(Result::err) {
        Some(error) => Err(Failure::BadOutput(format!("in its output, {error}"))),
        None => Ok(separator),
    }
}

fn has_nul(mut reader: impl BufRead) -> io::Result<bool> {
    while let bytes @ [_, ..] = reader.fill_buf()? {
        if bytes.contains(&0) {
            return Ok(true);
        }
        let read = bytes.len();
        reader.consume(read);
    }
    Ok(false)
}
