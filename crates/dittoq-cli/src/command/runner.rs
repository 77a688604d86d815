//! One run of a command under its limits.

use std::future::pending;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::{Arc, Once};
use std::time::{Duration, Instant, SystemTime};

use tokio_util::task::task_tracker::TaskTrackerToken;

use super::active_run::{ActiveRun, TerminateOnDrop};
use super::backlog::{Backlog, OutputPosition};
use super::children::Children;
use super::clock::sleep_awake_unless_paused;
use super::columns::Value;
use super::definition::Command;
use super::halt_barrier::HaltBarrier;
use super::live::LiveOutput;
use super::outcome::{FailedRun, Failure, Output, RunRecord};
use super::process_group::ProcessGroup;
use super::reporting::Reporting;
use super::slots::{Slot, Slots};
use crate::shutdown::{Notifier, Phase, Shutdown};
use crate::signals::{REPEAT_WINDOW, Signal};

const STDOUT_HELD_NOTICE: &str = "waiting for a process that a job left running, since it \
    holds the job's standard output; redirect that to let the job end first";
const STDOUT_CLOSED_NOTICE: &str = "dittoq: the job had exited, and a process that still held its \
    standard output was ended at the timeout\n";
const QUOTED_COLUMN_NOTICE: &str = "a column starts with a double quote, which is passed on \
    as text; pass --csv if quotes keep a column together";
/// How long a run that is being terminated waits for the reader of its last live lines.
const READER_TIMEOUT: Duration = Duration::from_secs(1);

/// The limits on the runs of one stage.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub jobs: usize,
    pub timeout: Option<Duration>,
    /// How long a run has between SIGTERM and SIGKILL.
    pub kill_after: Duration,
}

/// The state that all stages of one process share.
#[derive(Clone)]
pub struct ProcessContext {
    pub children: Arc<Children>,
    pub shutdown: Shutdown,
    pub notify: Notifier,
}

/// The job that a run is for.
#[derive(Clone, Copy, Debug)]
pub struct Invocation<'a> {
    /// The job's line, or a batch of lines separated by NULs.
    pub line: &'a [u8],
    /// The number that replaces `{#}`.
    pub number: u64,
    pub position: Option<&'a OutputPosition>,
}

/// Runs the command of one stage.
pub struct Runner {
    command: Command,
    limits: Limits,
    context: ProcessContext,
    reporting: Reporting,
    slots: Arc<Slots>,
    backlog: Arc<Backlog>,
}

impl Runner {
    pub fn new(command: Command, limits: Limits, context: ProcessContext) -> Self {
        Self {
            command,
            limits,
            context,
            reporting: Reporting::default(),
            slots: Slots::new(limits.jobs),
            backlog: Arc::default(),
        }
    }

    pub fn reporting(self, reporting: Reporting) -> Self {
        Self { reporting, ..self }
    }

    /// Returns the token that a failed run must hold, if there is a [`HaltBarrier`].
    pub(super) fn halt_token(&self) -> Option<TaskTrackerToken> {
        self.reporting.halt_barrier.as_ref().map(HaltBarrier::token)
    }

    pub fn slots(&self) -> &Arc<Slots> {
        &self.slots
    }

    pub fn backlog(&self) -> &Arc<Backlog> {
        &self.backlog
    }

    /// Returns the phase of this process's shutdown.
    pub fn phase(&self) -> Phase {
        self.context.shutdown.phase()
    }

    /// Runs the command, and then waits until the backlog has room for its output.
    ///
    /// A run that is ended early has been terminated by the time this returns, so its retry cannot
    /// overlap it. Dropping the future terminates the run in the background.
    pub async fn run(&self, job: Invocation<'_>) -> Result<Output, Box<FailedRun>> {
        let shutdown = &self.context.shutdown;
        let slot = self.slots.take().await;
        if let Some(halt_barrier) = &self.reporting.halt_barrier {
            halt_barrier.wait().await;
        }
        let Some(token) = shutdown.admit() else {
            let (failure, output) = (Failure::Interrupted, Output::default());
            return Err(Box::new(FailedRun { failure, output }));
        };
        let mut reservation = self.backlog.reserve(job.position);
        let (ended, mut output, live) = self.execute(job, slot, token.clone()).await;
        if !ended.as_ref().is_ok_and(ExitStatus::success) {
            output.halt_token = self.halt_token();
        }
        let mut outcome = match ended {
            Ok(status) if status.success() => Ok(()),
            Ok(status) if self.is_due_to_shutdown(status).await => Err(Failure::Interrupted),
            Ok(status) => Err(Failure::Status(status)),
            Err(failure) => Err(failure),
        };
        if let Some(live) = live
            && !self.print_rest(&live, &mut output).await
        {
            // Some lines were not printed, so the job must not count as finished.
            outcome = outcome.and(Err(Failure::Interrupted));
        }
        tokio::select! {
            biased;
            () = reservation.grow(output.stdout.len() + output.stderr.len()) => {}
            // A halt must not wait for a reader. No run starts while the token is held, which
            // bounds the backlog meanwhile.
            () = async {}, if output.halt_token.is_some() => {}
            // No new run will add output, and in a chain the next stage has stopped reading.
            () = shutdown.reached(Phase::Draining) => {}
        }
        output.reservation = Some(reservation);
        match outcome {
            Ok(()) => Ok(output),
            Err(failure) => Err(Box::new(FailedRun { failure, output })),
        }
    }

    async fn execute(
        &self,
        job: Invocation<'_>,
        slot: Slot,
        token: TaskTrackerToken,
    ) -> (Result<ExitStatus, Failure>, Output, Option<LiveOutput>) {
        let (command, children) = (&self.command, &self.context.children);
        let values = match command.template.values(job.line) {
            Ok(values) => values,
            Err(error) => return (Err(Failure::Values(error)), Output::default(), None),
        };
        self.warn_of_quotes(&values);
        let words = command.template.fill(&values, job.number, slot.number);
        let tag = self.reporting.tag(&values);
        let live = self.reporting.live(tag.clone());

        let (started, began) = (SystemTime::now(), Instant::now());
        let (ended, mut output) =
            match ProcessGroup::start(children, command.program.as_deref(), &words) {
                Ok(group) => {
                    let mut guard = TerminateOnDrop(None);
                    let run = guard.0.insert(ActiveRun {
                        group,
                        shutdown: self.context.shutdown.clone(),
                        kill_after: self.limits.kill_after,
                        _permits: (slot, token),
                    });
                    let ended = self.supervise(run, live.as_ref()).await;
                    let run = guard.0.take().expect("it is taken once");
                    (ended, run.group.output)
                }
                Err(error) => (
                    Err(Failure::Start(words[0].clone(), error)),
                    Output::default(),
                ),
            };
        output.prefix = tag;
        output.record = Some(RunRecord {
            words,
            started,
            runtime: began.elapsed(),
            stdout_bytes: output.stdout.len() + live.as_ref().map_or(0, LiveOutput::stdout_bytes),
        });
        (ended, output, live)
    }

    /// Warns, once, if the input looks like CSV but is not being read as CSV.
    fn warn_of_quotes(&self, values: &[Value]) {
        static NOTIFIED: Once = Once::new();

        let columns = self.command.template.syntax().columns.as_ref();
        if columns.is_some_and(|it| !it.is_csv()) && values.iter().any(|it| it.starts_with(b"\"")) {
            NOTIFIED.call_once(|| (self.context.notify)(QUOTED_COLUMN_NOTICE));
        }
    }

    /// Waits until the last lines of a live run are printed, and returns whether they were.
    async fn print_rest(&self, live: &LiveOutput, output: &mut Output) -> bool {
        let reader_timeout = async {
            self.context.shutdown.reached(Phase::Terminating).await;
            tokio::time::sleep(READER_TIMEOUT).await;
        };
        tokio::select! {
            is_printed = live.finish(output) => is_printed,
            () = reader_timeout => false,
        }
    }

    /// Waits for the end of `run`. Terminates it on a timeout, a shutdown or an error.
    async fn supervise(
        &self,
        run: &mut ActiveRun,
        live: Option<&LiveOutput>,
    ) -> Result<ExitStatus, Failure> {
        static NOTIFIED: Once = Once::new();

        let ProcessContext {
            shutdown, notify, ..
        } = &self.context;
        let timeout = async {
            let Some(limit) = self.limits.timeout else {
                return pending().await;
            };
            sleep_awake_unless_paused(limit, || live.is_some_and(LiveOutput::waits_for_reader))
                .await;
            Failure::TimedOut(limit)
        };
        let on_stdout_held = || NOTIFIED.call_once(|| notify(STDOUT_HELD_NOTICE));
        // The run is polled last. Otherwise one that never stops printing would use up the tokio
        // task's cooperative budget, and starve the other branches.
        let failure = tokio::select! {
            biased;
            () = shutdown.reached(Phase::Terminating) => Failure::Interrupted,
            failure = timeout => failure,
            ended = run.group.finish(live, on_stdout_held) => match ended {
                Ok(status) => return Ok(status),
                Err(failure) => failure,
            },
        };
        match (run.group.status(), failure) {
            // A job that has exited has not timed out, even if it has left processes running.
            (Some(status), Failure::TimedOut(_)) => {
                let is_held = tokio::sync::Notify::new();
                tokio::select! {
                    ended = run.group.finish(live, || is_held.notify_one()) => return ended,
                    () = is_held.notified() => run.terminate().await?,
                }
                if status.success() {
                    let stderr = &mut run.group.output.stderr;
                    stderr.append(STDOUT_CLOSED_NOTICE.as_bytes())?;
                }
                Ok(status)
            }
            (_, failure) => {
                // The first failure is the one to report.
                _ = run.terminate().await;
                Err(failure)
            }
        }
    }

    /// Whether a job that failed with `status` may have been signalled along with this process.
    ///
    /// A supervisor such as systemd signals every process of a service, in no fixed order.
    async fn is_due_to_shutdown(&self, status: ExitStatus) -> bool {
        let shutdown = &self.context.shutdown;
        // A shell, or a program that catches a signal, exits with 128 plus the signal's number.
        let signal = status.signal().or(status.code().map(|code| code - 128));
        if Signal::ALL.iter().any(|it| Some(it.number()) == signal) {
            _ = tokio::time::timeout(REPEAT_WINDOW, shutdown.reached(Phase::Draining)).await;
            return shutdown.signal().is_some();
        }
        // A job that catches SIGTERM may exit with any status. Ctrl-C does not reach the jobs.
        shutdown.signal().is_some_and(|it| it != Signal::INTERRUPT)
    }
}
