//! Takes tasks from a channel until it is empty, a signal comes, or a write fails.

use std::convert::Infallible;
use std::future::pending;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use dittoq::Pipeline;
use dittoq::pipeline::backend::Feature;
use dittoq::pipeline::{Control, DeadLetter, Durable};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use super::printer::Printer;
use super::task::Task;
use crate::admin::AdminPage;
use crate::command::{Children, FailedRun, ProcessContext};
use crate::console::Console;
use crate::shutdown::{Phase, Shutdown};
use crate::signals::Signal;
use crate::stdout::is_closed_pipe;
use crate::text::count;

/// How often a service checks whether its channel is paused.
const PAUSE_POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Runs a pipeline that reads from a store, and shuts it down.
#[derive(Debug)]
pub struct Service {
    pub printer: Printer,
    shutdown: Shutdown,
    errors: mpsc::Receiver<anyhow::Error>,
    ends_when_empty: bool,
}

impl Service {
    /// Starts listening for signals. Call it inside a tokio runtime.
    pub fn new(ends_when_empty: bool) -> anyhow::Result<Self> {
        let (console, (sender, receiver)) = (Arc::new(Console::new()?), mpsc::channel(1));
        Ok(Self {
            shutdown: Shutdown::listen(console.notifier())?,
            printer: Printer {
                console,
                errors: sender,
            },
            errors: receiver,
            ends_when_empty,
        })
    }

    /// Returns the context that makes jobs stop along with this service.
    pub fn context(&self, children: Arc<Children>) -> ProcessContext {
        ProcessContext {
            children,
            shutdown: self.shutdown.clone(),
            notify: self.printer.console.notifier(),
        }
    }

    /// Starts `pipeline`, and returns the exit status once it has ended.
    pub async fn run<O>(
        mut self,
        pipeline: Pipeline<Task, O, Durable>,
        page: Option<AdminPage>,
    ) -> anyhow::Result<ExitCode>
    where
        O: Clone + Send + Sync + 'static,
    {
        let shutdown = &self.shutdown;
        let interrupted = || {
            shutdown
                .signal()
                .map_or(ExitCode::FAILURE, Signal::exit_code)
        };
        let (input, _, control) = tokio::select! {
            running = pipeline.discard_outputs().start() => running?.split(),
            () = shutdown.reached(Phase::Draining) => return Ok(interrupted()),
        };
        if self.ends_when_empty {
            input.close();
        }
        let (mut dead_letters, console) = (control.dead_letters(), self.printer.console);
        let _page = page.map(|it| it.serve("dittoq worker", &control, |it| console.report(it)));
        let listing = spawn_blocking({
            let console = Arc::clone(&console);
            move || {
                while let Some(letter) = futures::executor::block_on(dead_letters.recv()) {
                    print_dead_letter(&console, &letter);
                }
            }
        });

        let drain = async {
            shutdown.reached(Phase::Draining).await;
            // The admin page may have paused the stage that passes outputs on. The outputs would
            // then wait for ever, so that stage is resumed.
            if let Some(output_stage) = control.stats().stages.get(1) {
                _ = control.resume(&output_stage.name).await;
            }
            _ = control.shutdown(Duration::MAX).await;
            pending().await
        };
        let early_exit = tokio::select! {
            biased;
            never = drain => never,
            never = report_pauses(&control, &console) => match never {},
            () = shutdown.reached(Phase::Terminating) => Some(Ok(interrupted())),
            Some(error) = self.errors.recv() => Some(match shutdown.signal() {
                // Ctrl-C also ends the reader in a shell's pipeline.
                Some(signal) if is_closed_pipe(&error) => Ok(signal.exit_code()),
                _ => Err(error),
            }),
            // The stream of dead letters ends when the pipeline has ended.
            _ = listing => None,
        };
        // A task is returned to the store only once its processes are gone. Otherwise another
        // worker's run would overlap them.
        shutdown.terminate().await;
        if let Some(outcome) = early_exit {
            _ = control.shutdown(Duration::ZERO).await;
            return outcome;
        }

        let dead = control.stats().dead;
        Ok(match shutdown.signal() {
            // SIGTERM is the normal way to end a worker that waits for tasks.
            Some(Signal::TERMINATE) if !self.ends_when_empty => ExitCode::SUCCESS,
            Some(signal) => signal.exit_code(),
            None if dead > 0 => {
                console.report(&format!("{} failed", count(dead, "job")));
                ExitCode::FAILURE
            }
            _ => ExitCode::SUCCESS,
        })
    }
}

/// Says when the channel is paused and resumed. The process would otherwise seem to hang.
async fn report_pauses(control: &Control, console: &Arc<Console>) -> Infallible {
    let (notify, mut was_paused) = (console.notifier(), false);
    let stored = control.inspect().stages().swap_remove(0).store;
    let notice = if stored.is_some_and(|it| it.store.features().contains(&Feature::Pause)) {
        "the channel is paused; waiting for `dittoq queue resume`"
    } else {
        "the channel is paused for this worker; resume it on the admin page"
    };
    loop {
        tokio::time::sleep(PAUSE_POLL_INTERVAL).await;
        let is_paused = control.stats().stages[0].paused;
        match (std::mem::replace(&mut was_paused, is_paused), is_paused) {
            (false, true) => notify(notice),
            (true, false) => notify("the channel was resumed"),
            _ => {}
        }
    }
}

/// Prints a dead letter. The store has kept it, so nothing is lost if the write fails.
fn print_dead_letter(console: &Console, letter: &DeadLetter) {
    let task = letter.task::<Task>().cloned();
    let task = task.or_else(|| letter.task().cloned().map(Task));
    let (output, reason) = FailedRun::explain(letter);
    let message = format!("failed: {}: {reason}", task.unwrap_or(Task(Vec::new())));
    _ = console.print_failure(output, &message);
}
