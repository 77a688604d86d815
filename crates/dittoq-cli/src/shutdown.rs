//! Shuts down the subcommands that run jobs. Each signal moves the shutdown to the next [`Phase`].

use std::sync::Arc;

use tokio::sync::watch;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use crate::signals::{REPEAT_WINDOW, Signal, Signals};

/// A function that prints one of dittoq's own messages, without blocking on a slow reader.
pub type Notifier = Arc<dyn Fn(&'static str) + Send + Sync>;

/// How far a shutdown has gone. A shutdown never returns to an earlier phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Running,
    /// No job starts, and those that are running may finish.
    Draining,
    /// The running jobs get SIGTERM, and time to clean up.
    Terminating,
    /// The running jobs get SIGKILL.
    Killing,
}

#[derive(Clone, Copy, Debug)]
struct State {
    phase: Phase,
    /// The signal that decides the exit status.
    first_signal: Option<Signal>,
}

/// A handle to the shutdown of this process. Clones share their state.
#[derive(Clone, Debug)]
pub struct Shutdown {
    state: watch::Sender<State>,
    runs: TaskTracker,
}

impl Shutdown {
    /// Starts listening for signals, for as long as the tokio runtime lasts.
    pub fn listen(notify: Notifier) -> anyhow::Result<Self> {
        let signals = Signals::listen()?;
        let shutdown = Self {
            state: watch::Sender::new(State {
                phase: Phase::Running,
                first_signal: None,
            }),
            runs: TaskTracker::new(),
        };
        // A closed tracker still issues tokens. Closing it only allows `wait` to return.
        shutdown.runs.close();
        tokio::spawn(shutdown.clone().advance_on_signals(signals, notify));
        Ok(shutdown)
    }

    async fn advance_on_signals(self, mut signals: Signals, notify: Notifier) {
        loop {
            let signal = signals.next().await;
            self.state.send_modify(|state| {
                state.first_signal.get_or_insert(signal);
                state.phase = match state.phase {
                    Phase::Running if signal != Signal::HANGUP => Phase::Draining,
                    Phase::Running | Phase::Draining => Phase::Terminating,
                    Phase::Terminating | Phase::Killing => Phase::Killing,
                };
            });
            let notice = match self.phase() {
                Phase::Draining => "waiting for the jobs that are running; Ctrl-C again ends them",
                Phase::Terminating => "waiting for the jobs to clean up; Ctrl-C again kills them",
                Phase::Running | Phase::Killing => continue,
            };
            // The notice asks for another Ctrl-C, so it is delayed until that signal would no
            // longer be ignored as a repeat.
            let notify = Arc::clone(&notify);
            tokio::spawn(async move {
                tokio::time::sleep(REPEAT_WINDOW).await;
                notify(notice);
            });
        }
    }

    pub fn phase(&self) -> Phase {
        self.state.borrow().phase
    }

    /// Returns the first signal, if one has come.
    pub fn signal(&self) -> Option<Signal> {
        self.state.borrow().first_signal.or_else(Signal::latest)
    }

    /// Waits until the shutdown has gone at least as far as `phase`.
    pub async fn reached(&self, phase: Phase) {
        _ = (self.state.subscribe().wait_for(|it| it.phase >= phase)).await;
    }

    /// Waits until the shutdown has reached `phase` and a signal has come. `--halt` advances the
    /// phase without a signal.
    pub async fn reached_with_signal(&self, phase: Phase) {
        let has_reached = |it: &State| it.phase >= phase && it.first_signal.is_some();
        _ = self.state.subscribe().wait_for(has_reached).await;
    }

    /// Waits for the next signal after this call.
    pub async fn next_signal(&self) {
        _ = self.state.subscribe().changed().await;
    }

    /// Returns a token that a run must hold while it lasts, or `None` if no run may start any more.
    pub fn admit(&self) -> Option<TaskTrackerToken> {
        // The token is taken before the phase is read. So a task that changes the phase and then
        // waits for the runs will wait for this one.
        let token = self.runs.token();
        (self.phase() == Phase::Running && Signal::latest().is_none()).then_some(token)
    }

    /// Waits until no run is under way.
    pub async fn runs_ended(&self) {
        self.runs.wait().await;
    }

    /// Moves on to `phase`, unless the shutdown has gone further.
    pub fn advance(&self, phase: Phase) {
        (self.state).send_modify(|state| state.phase = state.phase.max(phase));
    }

    /// Tells the running jobs to terminate, and waits until they are gone.
    pub async fn terminate(&self) {
        self.advance(Phase::Terminating);
        self.runs_ended().await;
    }
}
