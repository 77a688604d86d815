//! Sends jobs into the stages, from standard input or from the output of an earlier stage.
//!
//! These functions block, so each runs on a thread of its own.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use dittoq::pipeline::Input;

use super::job::{Job, JobOutput};
use super::job_factory::{JobFactory, KeyScheme};
use super::progress::Counter;
use super::state::SharedState;
use crate::command::{Backlog, Template};
use crate::lines::{Line, LineError, Lines, Separator};

/// The state that is needed to make the jobs of one stage.
#[derive(Debug)]
pub struct StageInput {
    pub is_last: bool,
    pub key_scheme: KeyScheme,
    pub template: Template,
    /// The backlog that gives each job its position, if order is kept.
    pub order: Option<Arc<Backlog>>,
    /// Numbers the jobs that come from an earlier stage's output. Their line numbers cannot be
    /// used, since each output counts from 1.
    pub job_numbers: Counter,
}

/// Sends the lines of standard input to the first stage, and stops at the first invalid line.
pub fn read_input(
    state: &SharedState,
    separator: Separator,
    first: &StageInput,
    input: Input<Arc<Job>, JobOutput>,
) {
    let lines = Lines::new(io::stdin().lock(), separator);
    if let Err(error) = send_jobs(state, lines, None, first, |job| {
        input.send_blocking(job).is_ok()
    }) {
        state.has_bad_input.store(true, Relaxed);
        let effect = "neither it nor any later line is run";
        (state.console).report(&format!("standard input: {error}; {effect}"));
    }
    state.progress.close_input();
}

/// Makes jobs of the `next` stage from a job's output. Returns whether `send` accepted them all.
pub fn split(
    state: &SharedState,
    success: &JobOutput,
    next: &StageInput,
    send: impl FnMut(Arc<Job>) -> bool,
) -> anyhow::Result<bool> {
    state.log_success(success)?;
    state.console.print_stderr(&success.output)?;
    let is_passed_on = send_jobs(state, success.lines(), Some(&success.job), next, send)?;
    success.job.release_position();
    if is_passed_on {
        state.progress.succeeded.add_one();
        state.progress.close_input();
    }
    Ok(is_passed_on)
}

/// Sends a job for each line that the journal does not show as finished. Returns whether `send`
/// accepted them all.
fn send_jobs(
    state: &SharedState,
    lines: impl Iterator<Item = Result<Line, LineError>>,
    parent: Option<&Arc<Job>>,
    to: &StageInput,
    mut send: impl FnMut(Arc<Job>) -> bool,
) -> Result<bool, LineError> {
    let factory = JobFactory::new(state.journal.as_ref(), parent, to.key_scheme);
    for job in factory.jobs(lines, &to.template) {
        let Some(mut job) = job? else {
            count_skipped(state);
            continue;
        };
        if parent.is_some() {
            job.number = to.job_numbers.add_one() + 1;
        }
        job.position = to.order.as_ref().map(Backlog::next_position);
        job.feeds_next_stage = !to.is_last;
        state.progress.accept(job.feeds_next_stage);
        if !send(Arc::new(job)) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn count_skipped(state: &SharedState) {
    if state.progress.skipped.add_one() == 0 && state.began_with_empty_file {
        state.console.report(
            "the output of jobs that finished earlier is not printed again, and standard \
             output is an empty file; redirect with >> to keep what each run prints",
        );
    }
}
