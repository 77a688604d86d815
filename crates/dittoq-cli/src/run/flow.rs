//! What goes into the stages and what comes out. These block, so each runs on a thread of its own.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use dittoq::pipeline::{DeadLetters, Input, Outputs};

use super::console::Console;
use super::job::{Identity, Job, Siblings};
use super::journal::Journal;
use super::progress::{Counter, Progress};
use crate::command::{Backlog, FailedRun, Success};
use crate::lines::{Line, LineError, Lines, Separator};

pub type JobOutput = Arc<Success<Arc<Job>>>;

/// What it takes to make the jobs of a stage.
#[derive(Debug)]
pub struct Entrance {
    pub is_last: bool,
    pub identity: Identity,
    /// Where its jobs take their turns, if order is kept.
    pub order: Option<Arc<Backlog>>,
    /// How many jobs have come of earlier stages. Their lines' own numbers are not distinct.
    pub derived: Counter,
}

#[derive(Debug)]
pub struct Flow {
    pub console: Arc<Console>,
    pub journal: Option<Journal>,
    pub progress: Progress,
    /// Whether a line of the input was refused.
    pub has_bad_input: AtomicBool,
    /// Whether the shell may have emptied the file that holds an earlier run's output.
    began_with_empty_file: bool,
}

impl Flow {
    pub fn new(console: Console, journal: Option<Journal>) -> Self {
        Self {
            began_with_empty_file: console.stdout_is_an_empty_file(),
            console: Arc::new(console),
            journal,
            progress: Progress::default(),
            has_bad_input: AtomicBool::new(false),
        }
    }

    /// Sends standard input to the first stage, as far as its first bad line.
    pub fn read_input(
        &self,
        separator: Separator,
        first: &Entrance,
        input: Input<Arc<Job>, JobOutput>,
    ) {
        let lines = Lines::new(io::stdin().lock(), separator);
        if let Err(error) = self.feed(lines, None, first, |job| input.send_blocking(job).is_ok()) {
            self.has_bad_input.store(true, Relaxed);
            let effect = "neither it nor any later line is run";
            (self.console).say(&format!("standard input: {error}; {effect}"));
        }
        self.progress.end_list();
    }

    /// Makes jobs of the `next` stage from an output, and says whether `send` took them all.
    pub fn split(
        &self,
        success: &JobOutput,
        next: &Entrance,
        send: impl FnMut(Arc<Job>) -> bool,
    ) -> anyhow::Result<bool> {
        self.console.print_stderr(&success.output.stderr)?;
        let is_passed_on = self.feed(success.lines(), Some(&success.job), next, send)?;
        success.job.end_turn();
        if is_passed_on {
            self.progress.succeeded.add_one();
            self.progress.end_list();
        }
        Ok(is_passed_on)
    }

    /// Prints each output of the last stage. Asking for the next one completes its job.
    pub fn print(&self, mut outputs: Outputs<JobOutput>) -> anyhow::Result<()> {
        while let Some(success) = outputs.recv_blocking() {
            // What is printed and not recorded would be printed again by the next run.
            if self.journal.as_ref().is_some_and(Journal::is_torn) {
                break;
            }
            self.console.print(&success.output)?;
            success.job.end_turn();
            self.progress.succeeded.add_one();
        }
        Ok(())
    }

    /// Notes that a job and all that came of it have finished.
    pub fn record(&self, job: &Job) -> anyhow::Result<()> {
        (self.journal.as_ref()).map_or(Ok(()), |journal| journal.record(job.key))
    }

    /// Lists each job that failed for good. Its stage is named if this `is_chain`.
    pub fn list_failures(&self, mut dead: DeadLetters, is_chain: bool) -> anyhow::Result<()> {
        while let Some(letter) = futures::executor::block_on(dead.recv()) {
            // An output that could not be passed on has been reported as a fault.
            let Some(job) = letter.task::<Arc<Job>>() else {
                continue;
            };
            job.end_turn();
            let (output, reason) = FailedRun::explain(&letter);
            let place = is_chain.then(|| format!(" in stage {:?}", letter.stage()));
            let message = format!(
                "failed: {}{}: {reason}",
                job.trail(),
                place.unwrap_or_default()
            );
            self.console.print_failure(output, &message)?;
            self.progress.failed.add_one();
            if job.gives_jobs {
                self.progress.end_list();
            }
        }
        Ok(())
    }

    /// Sends the lines that have not finished, and says whether `send` took them all.
    fn feed(
        &self,
        lines: impl Iterator<Item = Result<Line, LineError>>,
        parent: Option<&Arc<Job>>,
        to: &Entrance,
        mut send: impl FnMut(Arc<Job>) -> bool,
    ) -> Result<bool, LineError> {
        let mut siblings = Siblings::new(self.journal.as_ref(), parent, to.identity);
        for line in lines {
            let Some(mut job) = siblings.job(line?) else {
                self.skip();
                continue;
            };
            if parent.is_some() {
                job.number = to.derived.add_one() + 1;
            }
            job.turn = to.order.as_ref().map(Backlog::take_turn);
            job.gives_jobs = !to.is_last;
            self.progress.accept(job.gives_jobs);
            if !send(Arc::new(job)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn skip(&self) {
        if self.progress.skipped.add_one() == 0 && self.began_with_empty_file {
            self.console.say(
                "the output of jobs that finished earlier is not printed again, and standard \
                 output is an empty file; redirect with >> to keep what each run prints",
            );
        }
    }

    /// Makes the journal last through a power cut, and before it the output that it vouches for.
    pub fn sync(&self) -> anyhow::Result<()> {
        let Some(journal) = &self.journal else {
            return Ok(());
        };
        self.console.sync()?;
        journal.sync()
    }
}
