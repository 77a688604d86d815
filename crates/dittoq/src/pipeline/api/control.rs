//! Watching, changing and ending a pipeline.

use std::fmt;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::dead_letters::DeadLetters;
use super::edges::Edge;
use super::error::ControlError;
use super::overrides::LiveConfig;
use super::schedule::RunningSchedule;
use super::stats::Stats;
use crate::pipeline::runtime::{PipelineShared, StageShared};
use crate::pipeline::task::{Unfinished, lock, unless};
use crate::{Config, spelling};

/// Watches, changes and ends a started pipeline, from any task or thread.
///
/// It does not keep the input open, and dropping it does not stop the pipeline.
#[derive(Clone)]
pub struct Control {
    pub(super) pipeline: Arc<PipelineShared>,
    pub(super) stages: Arc<[Arc<StageShared>]>,
    /// The stages, branches, forks and joins, by their indices.
    pub(super) node_names: Arc<[Arc<str>]>,
    pub(super) edges: Arc<[Edge]>,
    pub(super) schedules: Arc<[RunningSchedule]>,
    /// The config in effect. Reloads take turns on its lock.
    pub(super) config: Arc<Mutex<LiveConfig>>,
}

impl Control {
    pub(super) fn new(
        pipeline: Arc<PipelineShared>,
        stages: Arc<[Arc<StageShared>]>,
        node_names: Vec<Arc<str>>,
        edges: Vec<Edge>,
        schedules: Vec<RunningSchedule>,
        config: Config,
    ) -> Self {
        let control = Self {
            pipeline,
            stages,
            node_names: node_names.into(),
            edges: edges.into(),
            schedules: schedules.into(),
            config: Arc::new(Mutex::new(LiveConfig::new(config.clone()))),
        };
        control.report_unused_sections(&config);
        control
    }

    pub(super) fn stage(&self, name: &str) -> Result<&StageShared, ControlError> {
        let found = self.stages.iter().find(|it| &*it.node.name == name);
        found
            .map(Arc::as_ref)
            .ok_or_else(|| ControlError::UnknownStage {
                stage: name.to_owned(),
                hint: spelling::hint(name, &self.stage_names()),
            })
    }

    fn stage_names(&self) -> Vec<&str> {
        self.stages.iter().map(|it| &*it.node.name).collect()
    }

    fn report_unused_sections(&self, config: &Config) {
        config.log_unused_sections(&self.stage_names(), crate::metrics::channel_names);
        config.report_unused_schedules(&Vec::from_iter(self.schedules.iter().map(|it| &*it.name)));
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
        self.stage(stage).ok()?.queue.audit()
    }

    /// Gives every stage and schedule its settings from `config` while tasks flow, and loses none.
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
        let Some(config) = config.merged_for_reload(&current.base) else {
            return;
        };
        current.reload(config.clone());
        let effective = (current.effective()).expect("an override is valid over any config");
        for stage in self.stages.iter() {
            if let Err(error) = stage.reload(&effective) {
                tracing::error!(target: "dittoq", %error, "keeping the stage's old settings");
            }
        }
        self.schedules.iter().for_each(|it| it.reload(&config));
        self.pipeline.reload(config.task_limits());
        self.report_unused_sections(&config);
    }

    /// Changes the `strategy`, `workers` or `rate` of one stage in this process, as a
    /// [`reload`](Self::reload) would. Values are written as for [`Config::with_setting`].
    ///
    /// An override lasts until a reload changes the config's own value of that key.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
    ///     .stage("deliver", |hook: u32| async move { Ok(hook) })
    ///     .start()?;
    /// let control = pipeline.control();
    /// control.override_settings("deliver", &[("strategy", "lock-free"), ("rate", "5/s")])?;
    /// assert_eq!(control.stats().stages[0].strategy, dittoq::Strategy::LockFree);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no such stage, it has ended, or a key or a value is not valid. Nothing has then
    /// changed.
    pub fn override_settings(
        &self,
        stage: &str,
        settings: &[(&str, &str)],
    ) -> Result<(), ControlError> {
        let (shared, mut current) = (self.stage(stage)?, lock(&self.config));
        if shared.has_finished() {
            return Err(ControlError::Settings(format!("stage {stage:?} has ended")));
        }
        let next = (current.with(stage, settings)).map_err(ControlError::Settings)?;
        let effective = next.effective().expect("`with` has checked it");
        shared.reload(&effective).map_err(ControlError::Settings)?;
        *current = next;
        Ok(())
    }

    /// Waits for an instant at which no task is pending in any stage, or delayed. The input may
    /// stay open.
    ///
    /// Every output and dead letter so far can be read by then. Cancelling it changes nothing.
    pub async fn idle(&self) {
        self.pipeline.idle().await;
        self.pipeline.stores_drained().await;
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
    /// It returns early if all that is left is delayed until after the deadline.
    ///
    /// Of several calls, the earliest deadline counts, and one of them gets the tasks. Cancelling
    /// it before the deadline leaves the pipeline draining, and loses nothing.
    #[must_use = "the unfinished tasks are lost unless they are kept"]
    pub async fn shutdown(&self, grace: Duration) -> Vec<Unfinished> {
        let pipeline = &self.pipeline;
        pipeline.close();
        pipeline.leaving.cancel();
        if !grace.is_zero() {
            let deadline = pipeline.clock.now() + grace;
            let is_over =
                || pipeline.done.is_cancelled() || pipeline.is_only_waiting_past(deadline);
            _ = tokio::time::timeout(grace, pipeline.progress.watch(is_over)).await;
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
        f.debug_struct("Control")
            .field("stages", &self.stage_names())
            .finish_non_exhaustive()
    }
}
