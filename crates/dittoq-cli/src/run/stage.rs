//! A command as the handler of a stage.

use std::future::pending;
use std::io::{self, BufRead};
use std::sync::Arc;

use dittoq::pipeline::{Context, Handler, TaskError, async_trait};

use super::job::Job;
use crate::command::{FailedRun, Failure, Invocation, Output, Runner, Spool};
use crate::lines::{Lines, Separator};

/// A run that succeeded.
#[derive(Debug)]
pub struct Success {
    pub job: Arc<Job>,
    pub output: Output,
    /// What splits the output into the next stage's jobs, if there is a next stage.
    pub separator: Option<Separator>,
}

pub struct CommandStage {
    pub runner: Runner,
    pub is_last: bool,
}

#[async_trait]
impl Handler<Arc<Job>> for CommandStage {
    type Output = Arc<Success>;

    async fn handle(&self, job: Arc<Job>, _: Context<Arc<Job>>) -> Result<Arc<Success>, TaskError> {
        let invocation = Invocation {
            line: &job.line.bytes,
            number: job.number,
            turn: job.turn.as_ref(),
        };
        let output = match self.runner.run(invocation).await {
            Ok(output) => output,
            // An error would count as a failure, and a success would beat a rival that is running.
            Err(run) if run.is_interrupted() => return pending().await,
            Err(run) => return Err(run.into_error(false)),
        };
        let separator = (!self.is_last).then(|| separator_of(&output.stdout));
        match separator.transpose() {
            Ok(separator) => Ok(Arc::new(Success {
                job,
                output,
                separator,
            })),
            Err(failure) => Err(FailedRun { failure, output }.into_error(false)),
        }
    }
}

/// How `output` splits into jobs. It is checked whole, so that a job passes on all or nothing.
pub fn separator_of(output: &Spool) -> Result<Separator, Failure> {
    // No argument can hold a NUL, so one can only be meant to end a line.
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
