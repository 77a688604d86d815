//! The way into a stage for the tasks that a server delivers.

use std::fmt;
use std::sync::Arc;

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::{Counts, Trace, outbox};
use crate::dispatch::inlet::Inlet;
use crate::dispatch::ledger::Entry;
use crate::dispatch::lineage::Lineage;
use crate::dispatch::task::Task;
use crate::pipeline::transport::Receipt;
use crate::pipeline::{DeadLetter, TaskError};

/// A message that a key has joined to another task takes no worker's place, and is held until that
/// task ends. Without this limit, one slow task could bring a whole queue into memory.
const MOST_JOINED: usize = 1024;

/// The way into a stage for the tasks that a server delivers.
pub struct Intake<T> {
    inlet: Arc<Inlet<T>>,
    /// How many tasks one worker takes at a time.
    batch: usize,
    counts: Arc<Counts>,
    queued: Arc<dyn Queued>,
}

/// The tasks that queue for a stage's workers, whatever the stage's types.
pub(super) trait Queued: Send + Sync {
    /// Gives back the server's tasks that no worker has begun, but for the first `keep`.
    fn give_back_unstarted(&self, keep: usize);
}

impl<T: Clone + Send + Sync + 'static> Intake<T> {
    pub(super) fn new(
        inlet: Arc<Inlet<T>>,
        batch: usize,
        counts: Arc<Counts>,
        queued: Arc<dyn Queued>,
    ) -> Self {
        Self {
            inlet,
            batch,
            counts,
            queued,
        }
    }

    /// What the transport adds to the channel's counts.
    pub fn counts(&self) -> &Arc<Counts> {
        &self.counts
    }

    /// How many tasks may queue for the workers.
    pub fn capacity(&self) -> usize {
        self.inlet.tx.max_capacity().limit().unwrap_or(usize::MAX)
    }

    /// The stage's present `max_crashes`.
    pub fn max_crashes(&self) -> Option<u32> {
        self.inlet.station.policy().settings.max_crashes()
    }

    /// It is cancelled when the stage wants no more tasks.
    pub fn leaving(&self) -> &CancellationToken {
        &self.inlet.station.hub.leaving
    }

    /// How many more tasks the workers could run at once.
    fn free_places(&self) -> isize {
        let station = &self.inlet.station;
        let places = (station.policy().settings.workers()).saturating_mul(self.batch);
        places.min(i32::MAX as usize) as isize - station.crew.running() as isize
    }

    /// How many tasks workers could begin besides those queued. It is below zero when tasks queue.
    pub fn vacancies(&self) -> isize {
        let queued = self.inlet.tx.len() as isize;
        self.free_places() - queued
    }

    /// Waits until there are more [vacancies](Self::vacancies) than `floor`, and gives their
    /// number. It is looked at whenever a worker has to wait.
    pub async fn vacancies_over(&self, floor: isize) -> isize {
        let (station, mut vacancies) = (&self.inlet.station, 0);
        let is_over = || {
            vacancies = self.vacancies();
            let joined = Arc::strong_count(&station.hub.joined_messages) - 1;
            vacancies > floor && !station.backlog.is_full() && joined < MOST_JOINED
        };
        station.hub.watch(is_over).await;
        vacancies
    }

    /// Gives back the queued tasks that no worker is free to begin.
    pub fn give_back_surplus(&self) {
        let keep = self.free_places().max(0).unsigned_abs();
        self.queued.give_back_unstarted(keep);
    }

    /// Queues a task, whatever the capacity.
    pub fn put(&self, task: T, receipt: impl Receipt) {
        let (id, lineage) = self.enter(receipt);
        (self.inlet).force(Task::new(id, task, Some(lineage), Instant::now()));
    }

    /// Makes a dead letter of a message that holds no task. Cancelling it gives the message back.
    pub async fn reject(&self, body: Vec<u8>, error: TaskError, receipt: impl Receipt) {
        let (station, (id, lineage)) = (&self.inlet.station, self.enter(receipt));
        let letter = DeadLetter::undecoded(&station.name, id, body, error);
        outbox::bury(station, letter, Some(lineage)).await;
    }

    /// Makes a dead letter of a task without running it. Cancelling it gives the message back.
    pub async fn refuse(&self, task: T, attempts: u32, error: TaskError, receipt: impl Receipt) {
        let (station, (id, lineage)) = (&self.inlet.station, self.enter(receipt));
        let letter = DeadLetter::new(&station.name, &self.inlet, id, task, attempts, error);
        outbox::bury(station, letter, Some(lineage)).await;
    }

    fn enter(&self, receipt: impl Receipt) -> (u64, Lineage) {
        let station = &self.inlet.station;
        station.page().enter(Entry::Fed, 1);
        let id = station.hub.child_ids(1);
        let mut lineage = Lineage::of_input(id).unwrap_or_default();
        lineage.trace = Some(Trace::new(receipt));
        (id, lineage)
    }
}

impl<T> fmt::Debug for Intake<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Intake")
            .field("stage", &self.inlet.station.name)
            .finish_non_exhaustive()
    }
}
