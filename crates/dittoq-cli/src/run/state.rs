//! The state that the threads of `dittoq run` share.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::job::{Job, JobOutput};
use super::joblog::{self, JobLog};
use super::journal::Journal;
use super::progress::Progress;
use crate::console::Console;

#[derive(Debug)]
pub struct SharedState {
    pub console: Arc<Console>,
    pub journal: Option<Journal>,
    pub log: Option<JobLog>,
    pub progress: Progress,
    /// Whether `--halt` has taken effect.
    pub has_halted: AtomicBool,
    /// Whether a line of the input was refused.
    pub has_bad_input: AtomicBool,
    /// Whether standard output was an empty file at the start. The shell may then have truncated
    /// the output of an earlier `dittoq run`.
    pub began_with_empty_file: bool,
}

impl SharedState {
    pub fn new(console: Console, journal: Option<Journal>, log: Option<JobLog>) -> Self {
        Self {
            began_with_empty_file: console.stdout_is_an_empty_file(),
            console: Arc::new(console),
            journal,
            log,
            progress: Progress::default(),
            has_halted: AtomicBool::new(false),
            has_bad_input: AtomicBool::new(false),
        }
    }

    /// Adds the row of a job that succeeded to the job log, if there is one.
    pub fn log_success(&self, success: &JobOutput) -> anyhow::Result<()> {
        let add =
            |log: &JobLog| log.add(success.job.number, Some(&success.output), joblog::SUCCEEDED);
        self.log.as_ref().map_or(Ok(()), add)
    }

    /// Records in the journal that a job has finished, along with all jobs made from its output.
    pub fn record(&self, job: &Job) -> anyhow::Result<()> {
        (self.journal.as_ref()).map_or(Ok(()), |journal| journal.record(&job.keys))
    }

    /// Flushes standard output to disk, and then the journal. So after a power cut the journal does
    /// not record a job whose output was lost.
    pub fn sync(&self) -> anyhow::Result<()> {
        let Some(journal) = &self.journal else {
            return Ok(());
        };
        self.console.sync()?;
        journal.sync()
    }
}
