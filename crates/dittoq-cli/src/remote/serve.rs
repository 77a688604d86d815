//! Taking tasks from a channel until it is empty, a signal comes, or a write fails.

use std::future::pending;
use std::io::{self, Read};
use std::pin::pin;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use dittoq::Config;
use dittoq::pipeline::{DeadLetter, TaskError};
use dittoq_nats::Pipeline;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use super::task::Task;
use super::{count, set};
use crate::command::{Failure, Output};
use crate::run::Console;
use crate::signals::Signals;

/// Why a run failed, and what it had printed.
#[derive(Debug, thiserror::Error)]
#[error("{failure}{}", last_words(output))]
pub struct FailedRun {
    pub failure: Failure,
    pub output: Output,
}

/// The last line of standard error, since that is all that another machine will see of it.
fn last_words(output: &Output) -> String {
    const MOST_BYTES: u64 = 400;

    let (mut reader, mut end) = (output.stderr.reader(), Vec::new());
    let mut start = (&mut reader).take(output.stderr.len().saturating_sub(MOST_BYTES));
    _ = io::copy(&mut start, &mut io::sink()).and_then(|_| reader.read_to_end(&mut end));
    let end = String::from_utf8_lossy(&end);
    let line = end.trim_end().lines().next_back();
    line.map(|it| format!(": {it}")).unwrap_or_default()
}

/// Where the handlers write. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Printer {
    console: Arc<Console>,
    faults: mpsc::Sender<anyhow::Error>,
}

impl Printer {
    /// `config` with `stage` set up to print: a task at a time, in order, and never twice.
    pub fn prepare(config: Config, stage: &str) -> anyhow::Result<Config> {
        let keys = [
            ("strategy", "set-array"),
            ("workers", "1"),
            ("retries", "0"),
            ("timeout", "off"),
            ("hedge", "off"),
            ("rate", "off"),
        ];
        set(config, stage, &keys)
    }

    /// A failed write is no fault of the task, so this then never returns: the process stops, and
    /// gives the task back.
    pub async fn write<T: Send + 'static>(
        self,
        write: impl FnOnce(&Console) -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, TaskError> {
        match spawn_blocking(move || write(&self.console)).await? {
            Ok(written) => Ok(written),
            Err(fault) => {
                _ = self.faults.try_send(fault);
                pending().await
            }
        }
    }
}

#[derive(Debug)]
pub struct Service {
    pub printer: Printer,
    faults: mpsc::Receiver<anyhow::Error>,
    ends_when_empty: bool,
}

impl Service {
    pub fn new(ends_when_empty: bool) -> anyhow::Result<Self> {
        let (console, (faults, heard)) = (Arc::new(Console::new()?), mpsc::channel(1));
        Ok(Self {
            printer: Printer { console, faults },
            faults: heard,
            ends_when_empty,
        })
    }

    /// Starts `pipeline`, and gives the exit status once it has ended.
    pub async fn run<O>(mut self, pipeline: Pipeline<Task, O>) -> anyhow::Result<ExitCode>
    where
        O: Clone + Send + Sync + 'static,
    {
        let mut signals = Signals::listen()?;
        let (input, _, control) = tokio::select! {
            running = pipeline.discard_outputs().start() => running?.split(),
            signal = signals.next() => return Ok(signal.exit_code()),
        };
        if self.ends_when_empty {
            input.close();
        }
        let (mut letters, console) = (control.dead_letters(), self.printer.console);
        let mut listing = spawn_blocking({
            let console = Arc::clone(&console);
            move || {
                while let Some(letter) = futures::executor::block_on(letters.recv()) {
                    report(&console, &letter);
                }
            }
        });

        let mut drain = pin!(async {
            _ = control.shutdown(Duration::MAX).await;
            pending().await
        });
        let mut interruption = None;
        let cut_short = loop {
            tokio::select! {
                // The letters end when the pipeline has.
                _ = &mut listing => break None,
                () = &mut drain, if interruption.is_some() => {}
                Some(fault) = self.faults.recv() => break Some(Err(fault)),
                signal = signals.next() => {
                    if interruption.replace(signal).is_some() {
                        break Some(Ok(signal.exit_code()));
                    }
                    let console = Arc::clone(&console);
                    let notice = "waiting for the jobs that are running; Ctrl-C again kills them";
                    spawn_blocking(move || console.say(notice));
                }
            }
        };
        if let Some(outcome) = cut_short {
            _ = control.shutdown(Duration::ZERO).await;
            return outcome;
        }

        let dead = control.stats().dead;
        Ok(match interruption {
            // A signal is how a worker that waits for tasks is meant to end.
            Some(signal) if self.ends_when_empty => signal.exit_code(),
            None if dead > 0 => {
                console.say(&format!("{} failed", count(dead, "job")));
                ExitCode::FAILURE
            }
            _ => ExitCode::SUCCESS,
        })
    }
}

/// The server has the letter, so a failure to show it loses nothing.
fn report(console: &Console, letter: &DeadLetter) {
    let task = letter.task::<Task>().cloned();
    let task = task.or_else(|| letter.task().cloned().map(Task));
    let mut message = format!("failed: {}: ", task.unwrap_or(Task(Vec::new())));
    let run = letter.error().downcast_ref::<FailedRun>();
    message += &run.map_or_else(|| letter.error().to_string(), |it| it.failure.to_string());
    if letter.attempts() > 1 {
        message += &format!(" ({} attempts)", letter.attempts());
    }
    _ = console.print_failure(run.map_or(&Output::default(), |it| &it.output), &message);
}
