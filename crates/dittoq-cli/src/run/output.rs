//! Prints what comes out of the stages: the outputs of the last stage, and the dead letters.
//!
//! These functions block, so each runs on a thread of its own.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use dittoq::pipeline::{DeadLetters, Outputs};

use super::halt::Halt;
use super::job::{Job, JobOutput};
use super::joblog;
use super::journal::Journal;
use super::state::SharedState;
use crate::command::FailedRun;
use crate::shutdown::{Phase, Shutdown};

/// Prints each output of the last stage. A job completes when the next output is requested.
pub fn print_outputs(state: &SharedState, mut outputs: Outputs<JobOutput>) -> anyhow::Result<()> {
    while let Some(success) = outputs.recv_blocking() {
        // An output that is printed but not recorded would be printed again on resuming.
        if state.journal.as_ref().is_some_and(Journal::has_failed) {
            break;
        }
        // The job log is written first. If that fails, the output has been neither printed nor
        // recorded in the journal.
        state.log_success(&success)?;
        state.console.print(&success.output)?;
        success.job.release_position();
        state.progress.succeeded.add_one();
    }
    Ok(())
}

/// Prints each dead letter, and starts the shutdown when `halt` says so. If `is_chain` is set,
/// the message names the job's stage.
pub fn print_failures(
    state: &SharedState,
    mut dead_letters: DeadLetters,
    is_chain: bool,
    halt: Halt,
    shutdown: &Shutdown,
) -> anyhow::Result<()> {
    while let Some(letter) = futures::executor::block_on(dead_letters.recv()) {
        // Any other dead letter is an output that could not be passed on, and its error has
        // been reported already.
        let Some(job) = letter.task::<Arc<Job>>() else {
            continue;
        };
        // No run starts until the dead letter is dropped, so none can start before the halt.
        let halt = halt.at(state.progress.failed.add_one() + 1);
        if let Some(phase) = halt {
            state.has_halted.store(true, Relaxed);
            shutdown.advance(phase);
        }
        job.release_position();
        let (output, reason) = FailedRun::explain(&letter);
        let stage = is_chain.then(|| format!(" in stage {:?}", letter.stage()));
        let message = format!(
            "failed: {}{}: {reason}",
            job.describe(),
            stage.unwrap_or_default()
        );
        state.console.print_failure(output, &message)?;
        if let Some(log) = &state.log {
            let run = letter.error().downcast_ref::<FailedRun>();
            log.add(
                job.number,
                output,
                joblog::failed(run.map(|it| &it.failure)),
            )?;
        }
        if halt == Some(Phase::Draining) {
            (state.console).report("no more jobs start, and any that are running may finish");
        }
        if job.feeds_next_stage {
            state.progress.close_input();
        }
    }
    Ok(())
}
