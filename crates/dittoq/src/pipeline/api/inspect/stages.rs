//! What can be seen of each stage.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::inspector::Inspector;
use crate::config::Settings;
use crate::metrics::{ReadCounts, StageReading};
use crate::pipeline::api::error::ControlError;
use crate::pipeline::api::stats::StageStats;
use crate::pipeline::backend::{KeyLoad, Queue, Store};
use crate::pipeline::runtime::StageShared;
use crate::pipeline::task::lock;

/// A stage as it stands. All but `store` is about this process alone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StageDetails {
    /// Its name and its counts.
    pub stats: StageStats,
    /// The settings in effect.
    pub settings: Settings,
    /// Its [overrides](crate::pipeline::Control::override_settings), as the lines of a config file.
    pub overrides: Option<String>,
    /// How many of its workers are running a handler.
    pub busy_workers: u64,
    /// How many tasks are due, and wait for a worker in its channel or in its partitions.
    pub queued: u64,
    /// How many delayed inputs will come to it first.
    pub delayed: u64,
    /// How many of its dead tasks [`Inspector::tasks`] lists.
    pub dead: u64,
    /// Whether its tasks have keys, or may have, if other programs work on it.
    pub has_partitions: bool,
    /// Whether its rate, or a handler's wish to wait, lets no run start now.
    pub is_throttled: bool,
    /// The age of the longest run under way, or zero.
    pub oldest_run: Duration,
    /// How long the oldest queued task has waited, or zero.
    pub oldest_queued: Duration,
    /// How many tasks were ended by a run that lasted up to each of the
    /// [`BUCKETS`](crate::metrics::BUCKETS), and more than the one before. The last count is of
    /// the runs that lasted longer still.
    pub durations: Vec<u64>,
    /// Where its tasks are kept, unless that is in memory.
    pub store: Option<StageStore>,
}

/// A stage's channel in a store, as the pipeline has opened it.
#[derive(Clone)]
#[non_exhaustive]
pub struct StageStore {
    /// The store.
    pub store: Arc<dyn Store>,
    /// The channel. Leasing and settling its tasks is for the pipeline alone.
    pub queue: Arc<dyn Queue>,
    /// What the pipeline adds to each of the store's ids, so that those of two stores differ.
    pub first_id: u64,
    /// It is false if the pipeline only stores tasks here, for other programs to work on.
    pub has_workers: bool,
}

impl fmt::Debug for StageStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("StageStore")
            .field("first_id", &self.first_id))
        .finish_non_exhaustive()
    }
}

impl Inspector<'_> {
    /// Each stage, in the order in which they were added.
    pub fn stages(self) -> Vec<StageDetails> {
        let (config, dead) = (lock(&self.0.config).clone(), self.count_dead());
        let details = |((stage, stats), dead): ((&Arc<StageShared>, StageStats), u64)| {
            let reading: StageReading = stage.reading();
            StageDetails {
                settings: Settings::clone(&stage.policies().settings),
                overrides: config.text(&stats.name),
                stats,
                busy_workers: stage.runs_under_way().len() as u64,
                queued: stage.queue.depth() + reading.in_partitions,
                delayed: reading.delayed,
                dead,
                has_partitions: stage.has_partitions(),
                is_throttled: reading.is_throttled,
                oldest_run: reading.oldest_run,
                oldest_queued: reading.oldest_queued,
                durations: reading.task_duration.counts(),
                store: stage.queue.link().map(|(link, _)| StageStore {
                    store: Arc::clone(&link.store),
                    queue: Arc::clone(&link.queue),
                    first_id: link.first_id,
                    has_workers: link.lease_time.is_some(),
                }),
            }
        };
        let stages = self.0.stages.iter().zip(self.0.stats().stages);
        stages.zip(dead).map(details).collect()
    }

    /// The `most` keys of a stage that have the most tasks in memory, busiest first.
    ///
    /// A key that is text, an integer or an IP address, or an `Option` of one, is given as that.
    /// Any other is given as `#` and its hash.
    ///
    /// # Errors
    ///
    /// If the pipeline has no such stage.
    pub fn busiest_keys(self, stage: &str, most: usize) -> Result<Vec<KeyLoad>, ControlError> {
        Ok(self.0.stage(stage)?.queue.busiest_keys(most))
    }
}
