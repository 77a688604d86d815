//! The tasks of one key, and the rule for when the next of them may start.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use super::partition_key::PartitionKey;
use super::priority::PriorityQueue;
use super::rate::{Bucket, Quota};
use crate::config::Settings;
use crate::pipeline::task::{PartitionId, Time};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct PartitionLimits {
    /// Runs at once for one key.
    pub workers: usize,
    pub quota: Option<Quota>,
    /// Tasks that wait for one key.
    pub capacity: usize,
    /// Keys that have tasks waiting.
    pub keys: usize,
    pub aging: Duration,
}

impl PartitionLimits {
    pub fn new(settings: &Settings) -> Self {
        Self {
            workers: settings.partition_workers().unwrap_or(usize::MAX),
            quota: Quota::new(settings.partition_rate(), settings.partition_burst()),
            capacity: settings.partition_capacity().limit().unwrap_or(usize::MAX),
            keys: settings.capacity().limit().unwrap_or(usize::MAX),
            aging: settings.priority_aging(),
        }
    }
}

/// What a partition waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wait {
    /// A task to come, or a run or a retry to end.
    Event,
    /// A worker, with this priority.
    Turn(u8),
    Time(Time),
}

pub(super) struct Partition<T> {
    pub key: PartitionKey,
    pub id: PartitionId,
    pub queued: PriorityQueue<T>,
    pub running: usize,
    pub retrying: usize,
    /// Places that senders have been promised.
    pub reserved: usize,
    pub bucket: Bucket,
    pub held_until: Time,
    /// Where senders wait while it is full.
    pub senders: Option<Arc<Notify>>,
    /// What the table has it down for, and the number of its turn if that is a worker.
    pub wait: (Wait, u64),
    /// The table counts it among the keys that have tasks waiting, and among those that are full.
    pub is_counted: bool,
    pub is_full: bool,
}

impl<T> Partition<T> {
    pub fn new(key: PartitionKey, id: PartitionId) -> Self {
        Self {
            key,
            id,
            queued: PriorityQueue::default(),
            running: 0,
            retrying: 0,
            reserved: 0,
            bucket: Bucket::default(),
            held_until: Time::default(),
            senders: None,
            wait: (Wait::Event, 0),
            is_counted: false,
            is_full: false,
        }
    }

    /// What counts towards its capacity.
    pub fn waiting(&self) -> usize {
        self.queued.len() + self.retrying + self.reserved
    }

    /// The earliest time at which a run may start, unless it must wait for another to end.
    pub fn next_start(&self, limits: &PartitionLimits) -> Option<Time> {
        // With one worker, a retry keeps its place, so that no later task overtakes it.
        let retrying = if limits.workers == 1 {
            self.retrying
        } else {
            0
        };
        let rate = limits.quota.map(|quota| self.bucket.next_start(quota));
        (self.running + retrying < limits.workers)
            .then(|| self.held_until.max(rate.unwrap_or_default()))
    }

    pub fn start_run(&mut self, now: Time, limits: &PartitionLimits) {
        self.running += 1;
        if let Some(quota) = limits.quota {
            self.bucket.spend(now, quota);
        }
    }

    /// What it waits for at `now`, or `None` if it is no different from a new partition.
    pub fn wants(&self, now: Time, limits: &PartitionLimits) -> Option<Wait> {
        if self.running + self.waiting() == 0 {
            let end = self.held_until.max(self.bucket.full_at());
            return (end > now).then_some(Wait::Time(end));
        }
        Some(
            match self.queued.highest_priority().zip(self.next_start(limits)) {
                Some((priority, start)) if start <= now => Wait::Turn(priority),
                Some((_, start)) => Wait::Time(start),
                None => Wait::Event,
            },
        )
    }
}
