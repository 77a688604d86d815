//! What goes into the stages and what comes out. These block, so each has a thread of its own.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use dittoq::pipeline::{DeadLetters, Input, Outputs};

use super::console::Console;
use super::job::{Identity, Job, Siblings};
use super::journal::Journal;
use super::progress::{Counter, Progress};
use super::stage::Success;
use crate::command::{Backlog, FailedRun};
use crate::lines::{Line, LineError, Lines, Separator};

/// The way into a stage. The stage ends once this is dropped and its jobs have ended.
#[derive(Debug)]
pub struct Entrance {
    pub input: Input<Arc<Job>, Arc<Success>>,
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
    pub fn read_input(&self, separator: Separator, first: Entrance) {
        let lines = Lines::new(io::stdin().lock(), separator);
        if let Err(error) = self.feed(lines, None, &first) {
            self.has_bad_input.store(true, Relaxed);
            let effect = "neither it nor any later line is run";
            (self.console).say(&format!("standard input: {error}; {effect}"));
        }
        self.close(first);
    }

    /// Passes each committed output on: to the `next` stage, or else to standard output.
    pub fn deliver(
        &self,
        mut outputs: Outputs<Arc<Success>>,
        next: Option<Entrance>,
    ) -> anyhow::Result<()> {
        while let Some(success) = outputs.recv_blocking() {
            let Success { job, output, .. } = &*success;
            let is_passed_on = match next.as_ref().zip(success.separator) {
                Some((next, separator)) => {
                    self.console.print_stderr(&output.stderr)?;
                    let lines = Lines::new(output.stdout.reader(), separator);
                    self.feed(lines, Some(job), next)?
                }
                None => self.console.print(output).map(|()| true)?,
            };
            job.end_turn();
            if is_passed_on {
                job.close(self.journal.as_ref())?;
                self.progress.succeeded.add_one();
            }
        }
        next.into_iter().for_each(|next| self.close(next));
        Ok(())
    }

    /// Lists each job that failed for good. `stage` is named if there are several.
    pub fn list_failures(&self, mut dead: DeadLetters, stage: Option<&str>) -> anyhow::Result<()> {
        while let Some(letter) = futures::executor::block_on(dead.recv()) {
            let job: &Arc<Job> = letter.task().expect("every stage takes jobs");
            job.end_turn();
            let (output, reason) = FailedRun::explain(&letter);
            let place = stage.map(|it| format!(" in stage {it:?}"));
            let message = format!(
                "failed: {}{}: {reason}",
                job.trail(),
                place.unwrap_or_default()
            );
            self.console.print_failure(output, &message)?;
            self.progress.failed.add_one();
        }
        Ok(())
    }

    /// Sends the lines that have not finished, and says whether the stage took them all.
    fn feed(
        &self,
        lines: impl Iterator<Item = Result<Line, LineError>>,
        parent: Option<&Arc<Job>>,
        to: &Entrance,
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
            self.progress.accepted.add_one();
            if to.input.send_blocking(Arc::new(job)).is_err() {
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

    fn close(&self, entrance: Entrance) {
        if entrance.is_last {
            self.progress.has_total.store(true, Relaxed);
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
