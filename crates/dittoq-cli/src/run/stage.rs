//! A command as the handler of a stage.

use std::future::pending;
use std::io::{self, BufRead};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use dittoq::pipeline::{Context, Handler, TaskError, async_trait};
use tokio::sync::RwLock;

use super::job::Job;
use super::lock;
use crate::command::{Output, Runner, Spool};
use crate::lines::{Lines, Separator};

/// Each run holds a read lock. Asking for the write lock keeps new runs out, and getting it means
/// that the others have ended.
pub type Gate = RwLock<()>;

/// A run that succeeded.
#[derive(Debug)]
pub struct Success {
    pub job: Arc<Job>,
    pub output: Output,
    /// What splits the output into the next stage's jobs, if there is a next stage.
    pub separator: Option<Separator>,
}

#[derive(Debug)]
pub struct CommandStage {
    pub runner: Runner,
    pub gate: Arc<Gate>,
    pub is_last: bool,
}

#[async_trait]
impl Handler<Arc<Job>> for CommandStage {
    type Output = Arc<Success>;

    async fn handle(&self, job: Arc<Job>, _: Context<Arc<Job>>) -> Result<Arc<Success>, TaskError> {
        let Ok(_running) = self.gate.try_read() else {
            // An error would count as a failure, and a success would beat a rival that is running.
            job.is_held.store(true, Ordering::Relaxed);
            return pending().await;
        };
        let mut attempt = Attempt {
            job: &job,
            output: Some(Output::default()),
        };
        let output = attempt.output.as_mut().expect("it was just set");
        match self.runner.run(&job.line.bytes, output).await {
            Err(failure) if failure.is_permanent() => return Err(TaskError::permanent(failure)),
            ran => ran?,
        }
        let separator = (!self.is_last).then(|| separator_of(&output.stdout));
        Ok(Arc::new(Success {
            separator: separator.transpose()?,
            output: attempt.output.take().expect("it is taken only here"),
            job: Arc::clone(&job),
        }))
    }
}

/// Leaves the output of a run with its job, unless the run succeeds. A timeout only drops the run.
struct Attempt<'a> {
    job: &'a Job,
    output: Option<Output>,
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if let Some(output) = &mut self.output {
            mem::swap(output, &mut lock(&self.job.failed_output));
        }
    }
}

/// How `output` splits into jobs. It is checked whole, so that a job passes on all or nothing.
pub fn separator_of(output: &Spool) -> Result<Separator, TaskError> {
    // No argument can hold a NUL, so one can only be meant to end a line.
    let separator = match has_nul(output.reader())? {
        true => Separator::Nul,
        false => Separator::Newline,
    };
    match Lines::new(output.reader(), separator).find_map(Result::err) {
        Some(error) => Err(TaskError::permanent(format!("in its output, {error}"))),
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
