//! Stores tasks in order in a store that has transactions, and tracks how many are stored.

use dittoq::pipeline::TaskId;
use dittoq::pipeline::backend::{Error, ErrorKind, NewTask};
use tokio_util::sync::CancellationToken;

use crate::stderr::report;
use crate::store::channel::Channel;
use crate::store::retry::Backoff;

/// A batch ends with the task that takes its size to this limit.
const MAX_BATCH_BYTES: usize = 8 << 20;

/// Stores each batch in one transaction, and waits for the answer before it sends the next.
pub struct BatchSender {
    channel: Channel,
    /// The tasks that do not count as stored yet, oldest first.
    unstored: Vec<NewTask>,
    /// The ids of the stored tasks that `take_ids` has not returned yet.
    ids: Vec<TaskId>,
    stored: u64,
    /// Whether the store may have some of the unstored tasks, because it has not answered for them.
    is_in_doubt: bool,
}

impl BatchSender {
    pub fn new(channel: Channel) -> Self {
        Self {
            channel,
            unstored: Vec::new(),
            ids: Vec::new(),
            stored: 0,
            is_in_doubt: false,
        }
    }

    /// Adds a task for the next flush. The caller bounds how many there are.
    pub fn push(&mut self, task: NewTask) -> anyhow::Result<()> {
        // The store would refuse only this task and would store the later ones, which leaves a gap.
        let (bytes, limit) = (task.body.len(), self.channel.queue.max_task_bytes());
        anyhow::ensure!(
            bytes <= limit,
            "the task takes {bytes} bytes, and the store's limit is {limit}"
        );
        self.unstored.push(task);
        Ok(())
    }

    /// Returns how many tasks are stored, counting from the first and up to the first that is not.
    pub fn stored(&self) -> u64 {
        self.stored
    }

    /// Whether it is certain that the store has none of the later tasks.
    pub fn is_exact(&self) -> bool {
        !self.is_in_doubt
    }

    pub fn take_ids(&mut self) -> Vec<TaskId> {
        std::mem::take(&mut self.ids)
    }

    /// Stores the tasks that were pushed, or stops at `deadline`. If a call is under way then, this
    /// waits for its answer, so that the counts stay exact.
    pub async fn flush(&mut self, deadline: &CancellationToken) -> Result<(), Error> {
        let (mut backoff, mut reported) = (Backoff::new(), None);
        while !self.unstored.is_empty() && !deadline.is_cancelled() {
            let Err(error) = self.store_batch().await else {
                backoff = Backoff::new();
                continue;
            };
            let name = &self.channel.name;
            if !backoff.should_retry(&error) {
                return Err(error.in_channel(name));
            }
            if reported.replace(error.clone()).as_ref() != Some(&error) {
                report(&format!(
                    "cannot store a task; trying again; channel: {name:?}; error: {error}"
                ));
            }
            deadline.run_until_cancelled(backoff.wait()).await;
        }
        Ok(())
    }

    /// Tries to store the next batch. A task that is sent again is stored only once, whatever the
    /// outcome of the earlier attempt.
    async fn store_batch(&mut self) -> Result<(), Error> {
        let mut bytes = 0;
        let fitting = self.unstored.iter().take_while(|it| {
            let has_room = bytes < MAX_BATCH_BYTES;
            bytes += it.body.len();
            has_room
        });
        let batch = &self.unstored[..fitting.count()];
        // The flag is set before the call, so that it stays set if this future is dropped.
        let was_in_doubt = std::mem::replace(&mut self.is_in_doubt, true);
        let results = self.channel.queue.store(batch).await;

        let stored = results.iter().take_while(|it| it.is_ok()).count();
        let (ids, rest) = results.split_at(stored);
        self.ids.extend(ids.iter().flatten());
        self.unstored.drain(..stored);
        self.stored += stored as u64;
        let may_be_stored = |result: &Result<TaskId, Error>| match result {
            Ok(_) => true,
            Err(error) => was_in_doubt || error.kind() == ErrorKind::Unreachable,
        };
        self.is_in_doubt = rest.iter().any(may_be_stored);
        rest.first().cloned().transpose().map(drop)
    }
}
