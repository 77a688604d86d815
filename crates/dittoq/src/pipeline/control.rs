//! Watching, changing and ending a pipeline.

use std::any::Any;
use std::fmt;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{DeadLetters, Stats};
use crate::Config;
use crate::dispatch::{Hub, Station, lock, unless};

/// Watches, changes and ends a started pipeline, from any task or thread.
///
/// It does not keep the input open, and dropping it does not stop the pipeline.
#[derive(Clone)]
pub struct Control {
    pub(super) hub: Arc<Hub>,
    stations: Arc<[Arc<Station>]>,
    /// The config in effect. Reloads take turns on its lock.
    config: Arc<Mutex<Config>>,
}

impl Control {
    pub(super) fn new(hub: Arc<Hub>, stations: Arc<[Arc<Station>]>, config: Config) -> Self {
        report_unused_sections(&config, &stations);
        let config = Arc::new(Mutex::new(config));
        Self {
            hub,
            stations,
            config,
        }
    }

    /// A handle that reads the dead letters, from the oldest unread one on.
    pub fn dead_letters(&self) -> DeadLetters {
        DeadLetters::new(&self.hub.dead_letters)
    }

    /// The counts of every stage, from one atomic snapshot. Workers never wait for it.
    pub fn stats(&self) -> Stats {
        let balance = self.hub.balance();
        let mut stats = Stats {
            accepted: balance.accepted,
            dropped_dead_letters: self.hub.dead_letters.dropped(),
            ..Stats::default()
        };
        for (station, (arrived, account)) in self.stations.iter().zip(balance.stages()) {
            let stage = station.stats(arrived, account);
            stats.outputs = account.outputs();
            stats.dead += stage.dead;
            stats.handed_back += stage.handed_back;
            stats.pending += stage.pending;
            stats.stages.push(stage);
        }
        stats
    }

    /// The audit of a stage's channel. `None` if that is off, or there is no such stage.
    pub fn audit(&self, stage: &str) -> Option<crate::audit::Audit> {
        let mut stations = self.stations.iter();
        stations.find(|station| &*station.name == stage)?.audit()
    }

    /// Gives every stage its settings from `config` while tasks flow, and loses none.
    ///
    /// A run that is under way keeps the timeout, hedging and retries that it began with, and a
    /// worker that is no longer wanted finishes its run first. Across a change of strategy, tasks
    /// queued before it are received before those queued after it.
    ///
    /// Settings that earlier configs had from [`Config::with_setting`] stay over `config`. If they
    /// conflict with it, or it was loaded from a file that has been emptied, the old settings stay
    /// and the reason is logged as a `tracing` error.
    pub fn reload(&self, config: &Config) {
        let mut current = lock(&self.config);
        let Some(config) = config.succeeding(&current) else {
            return;
        };
        for station in self.stations.iter() {
            station.reload(&config);
        }
        report_unused_sections(&config, &self.stations);
        *current = config;
    }

    /// Waits for an instant at which no task is pending in any stage. The input may stay open.
    ///
    /// Every output and dead letter so far can be read by then. Cancelling it changes nothing.
    pub async fn idle(&self) {
        self.hub.idle().await;
        self.hub.remotes_drained().await;
    }

    /// Waits until the pipeline has ended: its input is closed and no work is left, or it was shut
    /// down. Its handlers have been dropped by then.
    ///
    /// Somebody must read the [`Outputs`](super::Outputs) meanwhile, or have dropped them.
    /// Cancelling it changes nothing.
    pub async fn join(&self) -> Stats {
        self.hub.done.cancelled().await;
        self.stats()
    }

    /// Closes the input, lets the stages drain for up to `grace`, and hands back what is left.
    ///
    /// At the deadline, runs are dropped where they stand. Every task that was accepted has then
    /// completed, is a dead letter, or is in the result. Outputs and dead letters can still be
    /// read afterwards. Only an async handler that is blocking its thread can delay the return.
    ///
    /// Of several calls, the earliest deadline counts, and one of them gets the tasks. Cancelling
    /// it before the deadline leaves the pipeline draining, and loses nothing.
    #[must_use = "the unfinished tasks are lost unless they are kept"]
    pub async fn shutdown(&self, grace: Duration) -> Vec<Unfinished> {
        let hub = &self.hub;
        hub.close();
        hub.leaving.cancel();
        if !grace.is_zero() {
            _ = tokio::time::timeout(grace, hub.done.cancelled()).await;
        }
        hub.deadline.cancel();
        hub.done.cancelled().await;
        hub.take_unfinished()
    }

    /// Waits for `signal`, and then [shuts down](Self::shutdown). It also returns if the pipeline
    /// ends first. Cancelling it before the signal changes nothing.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use tokio_util::sync::CancellationToken;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let (input, _outputs, control) = dittoq::Pipeline::new(&dittoq::Config::default())
    ///     .stage("nap", |time| async move { Ok(tokio::time::sleep(time).await) })
    ///     .start()?
    ///     .split();
    /// input.send(Duration::from_secs(3600)).await?;
    ///
    /// let token = CancellationToken::new();
    /// token.cancel();
    /// let unfinished = control.shutdown_on(token.cancelled(), Duration::from_secs(5)).await;
    /// assert_eq!(unfinished[0].task(), Some(&Duration::from_secs(3600)));
    /// # Ok(())
    /// # }
    /// ```
    #[must_use = "the unfinished tasks are lost unless they are kept"]
    pub async fn shutdown_on(&self, signal: impl Future, grace: Duration) -> Vec<Unfinished> {
        drop(unless(pin!(self.hub.done.cancelled()), pin!(signal)).await);
        self.shutdown(grace).await
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stages: Vec<_> = self.stations.iter().map(|it| &it.name).collect();
        f.debug_struct("Control")
            .field("stages", &stages)
            .finish_non_exhaustive()
    }
}

fn report_unused_sections(config: &Config, stations: &[Arc<Station>]) {
    let stages: Vec<_> = stations.iter().map(|station| &*station.name).collect();
    config.report_unused_sections(&stages);
}

/// A task that a shutdown handed back. It may have run in part, or even whole, but did not commit.
pub struct Unfinished {
    stage: Arc<str>,
    id: u64,
    task: Box<dyn Any + Send + Sync>,
}

impl Unfinished {
    pub(crate) fn new(stage: &Arc<str>, id: u64, task: impl Any + Send + Sync) -> Self {
        let (stage, task) = (Arc::clone(stage), Box::new(task));
        Self { stage, id, task }
    }

    /// The name of the stage that the task had reached.
    pub fn stage(&self) -> &str {
        &self.stage
    }

    /// The task's [id](super::Context::id).
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The task as that stage received it, if `T` is the stage's task type.
    pub fn task<T: 'static>(&self) -> Option<&T> {
        self.task.downcast_ref()
    }
}

impl fmt::Debug for Unfinished {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unfinished")
            .field("stage", &self.stage)
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}
