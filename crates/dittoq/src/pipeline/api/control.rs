//! Watching, changing and ending a pipeline.

use std::fmt;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::dead_letters::DeadLetters;
use super::stats::Stats;
use crate::Config;
use crate::pipeline::runtime::{PipelineShared, StageShared};
use crate::pipeline::task::{Unfinished, lock, unless};

/// Watches, changes and ends a started pipeline, from any task or thread.
///
/// It does not keep the input open, and dropping it does not stop the pipeline.
#[derive(Clone)]
pub struct Control {
    pub(super) pipeline: Arc<PipelineShared>,
    stages: Arc<[Arc<StageShared>]>,
    /// The config in effect. Reloads take turns on its lock.
    config: Arc<Mutex<Config>>,
}

impl Control {
    pub(super) fn new(
        pipeline: Arc<PipelineShared>,
        stages: Arc<[Arc<StageShared>]>,
        config: Config,
    ) -> Self {
        report_unused_sections(&config, &stages);
        let config = Arc::new(Mutex::new(config));
        Self {
            pipeline,
            stages,
            config,
        }
    }

    /// A handle that reads the dead letters, from the oldest unread one on.
    pub fn dead_letters(&self) -> DeadLetters {
        DeadLetters::new(&self.pipeline.dead_letters)
    }

    /// The counts of every stage, from one atomic snapshot. Workers never wait for it.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.pipeline, &self.stages)
    }

    /// The audit of a stage's channel. `None` if that is off, or there is no such stage.
    pub fn audit(&self, stage: &str) -> Option<crate::audit::Audit> {
        let mut stages = self.stages.iter();
        stages.find(|it| &*it.node.name == stage)?.queue.audit()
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
        for stage in self.stages.iter() {
            stage.reload(&config);
        }
        report_unused_sections(&config, &self.stages);
        *current = config;
    }

    /// Waits for an instant at which no task is pending in any stage. The input may stay open.
    ///
    /// Every output and dead letter so far can be read by then. Cancelling it changes nothing.
    pub async fn idle(&self) {
        self.pipeline.idle().await;
        self.pipeline.remotes_drained().await;
    }

    /// Waits until the pipeline has ended: its input is closed and no work is left, or it was shut
    /// down. Its handlers have been dropped by then.
    ///
    /// Somebody must read the [`Outputs`](super::Outputs) meanwhile, or have dropped them.
    /// Cancelling it changes nothing.
    pub async fn join(&self) -> Stats {
        self.pipeline.done.cancelled().await;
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
        let pipeline = &self.pipeline;
        pipeline.close();
        pipeline.leaving.cancel();
        if !grace.is_zero() {
            _ = tokio::time::timeout(grace, pipeline.done.cancelled()).await;
        }
        pipeline.deadline.cancel();
        pipeline.done.cancelled().await;
        pipeline.take_unfinished()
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
        drop(unless(pin!(self.pipeline.done.cancelled()), pin!(signal)).await);
        self.shutdown(grace).await
    }
}

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stages: Vec<_> = self.stages.iter().map(|it| &it.node.name).collect();
        f.debug_struct("Control")
            .field("stages", &stages)
            .finish_non_exhaustive()
    }
}

fn report_unused_sections(config: &Config, stages: &[Arc<StageShared>]) {
    let names: Vec<_> = stages.iter().map(|stage| &*stage.node.name).collect();
    config.report_unused_sections(&names);
}
