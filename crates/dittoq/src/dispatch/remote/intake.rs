//! The way into a stage for the tasks that a server delivers.

use std::fmt;
use std::sync::Arc;

use tokio::time::Instant;

use super::{Counts, Trace, outbox};
use crate::dispatch::inlet::Inlet;
use crate::dispatch::ledger::Entry;
use crate::dispatch::lineage::Lineage;
use crate::dispatch::task::Task;
use crate::pipeline::transport::Receipt;
use crate::pipeline::{DeadLetter, TaskError};

/// The way into a stage for the tasks that a server delivers.
pub struct Intake<T> {
    inlet: Arc<Inlet<T>>,
    /// How many tasks one worker takes at a time.
    batch: usize,
    counts: Arc<Counts>,
}

impl<T: Clone + Send + Sync + 'static> Intake<T> {
    pub(super) fn new(inlet: Arc<Inlet<T>>, batch: usize, counts: Arc<Counts>) -> Self {
        Self {
            inlet,
            batch,
            counts,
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

    /// Ends when the stage wants no more tasks.
    pub fn leaving(&self) -> impl Future<Output = ()> + Send + use<T> {
        self.inlet.station.hub.leaving.clone().cancelled_owned()
    }

    /// Waits until workers could begin more than `floor` tasks besides those queued, and gives that
    /// number. It is below zero when tasks queue. It is looked at whenever a worker has to wait.
    pub async fn vacancies_over(&self, floor: isize) -> isize {
        let (station, mut vacancies) = (&self.inlet.station, 0);
        let is_over = || {
            let places = (station.policy().settings.workers()).saturating_mul(self.batch);
            let taken = self.inlet.tx.len() as u64 + station.crew.running();
            vacancies = places.min(i32::MAX as usize) as isize - taken as isize;
            vacancies > floor && !station.backlog.is_full()
        };
        station.hub.watch(is_over).await;
        vacancies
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
