//! The timed loops of the senders and the receivers.
//!
//! They are generic over the task and the ends, so each library gets its own copy with its calls
//! inlined. The published figures of the channel benchmark measure exactly these loops.

use std::ops::Range;
use std::time::Instant;

use crate::ends::{Rx, Tx};
use crate::pass::Loops;
use crate::tally::Tally;
use crate::task::Task;
use crate::work::Work;

/// What the senders and the receivers do in one pass.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// The number of tasks, which the senders share equally. Each receiver keeps a bit for each.
    pub tasks: u64,
    /// The size of a task, unless its type fixes the size.
    pub task_bytes: usize,
    /// The maximum number of tasks in one call.
    pub batch: usize,
    /// What a receiver does for each delivery, duplicates included.
    pub work: Work,
}

impl Load {
    /// Returns a load of `tasks` tasks, with one task in each call and no work.
    pub fn new(tasks: u64) -> Self {
        Self {
            tasks,
            task_bytes: size_of::<u64>(),
            batch: 1,
            work: Work::default(),
        }
    }

    /// Makes a loop for each end of one channel. The channel must have no other sender, since the
    /// receivers stop only when every sender is gone.
    pub fn loops<T: Task>(self, senders: Vec<impl Tx<T>>, receivers: Vec<impl Rx<T>>) -> Loops {
        let sender_count = senders.len() as u64;
        let first_id = |sender: u64| self.tasks * sender / sender_count;
        let mut loops = Loops {
            tasks: self.tasks,
            senders: Vec::new(),
            receivers: Vec::new(),
        };
        for (tx, index) in senders.into_iter().zip(0..) {
            let ids = first_id(index)..first_id(index + 1);
            loops.senders.push(match self.batch {
                1 => Box::pin(send_singly(tx, ids, self.task_bytes)),
                batch => Box::pin(send_batches(tx, ids, self.task_bytes, batch)),
            });
        }
        for rx in receivers {
            let tally = Tally::new(self.tasks);
            loops.receivers.push(match self.batch {
                1 => Box::pin(receive_singly(rx, tally, self.work)),
                batch => Box::pin(receive_batches(rx, tally, self.work, batch)),
            });
        }
        loops
    }
}

/// A loop holds this across its awaits, which aligns its state. So no two loops share a cache line.
#[repr(align(128))]
struct CacheAligned<E>(E);

async fn send_singly<T: Task>(tx: impl Tx<T>, ids: Range<u64>, bytes: usize) {
    let mut tx = CacheAligned(tx);
    for id in ids {
        tx.0.put(T::new(id, bytes)).await;
    }
}

async fn send_batches<T: Task>(tx: impl Tx<T>, ids: Range<u64>, bytes: usize, batch: usize) {
    let mut tx = CacheAligned(tx);
    for first in ids.clone().step_by(batch) {
        let end = ids.end.min(first + batch as u64);
        tx.0.put_batch(first..end, bytes).await;
    }
}

async fn receive_singly<T: Task>(rx: impl Rx<T>, mut tally: Tally, work: Work) -> (Tally, Instant) {
    let mut rx = CacheAligned(rx);
    while let Some(task) = rx.0.take().await {
        tally.record(task.id());
        work.run();
    }
    (tally, Instant::now())
}

async fn receive_batches<T: Task>(
    rx: impl Rx<T>,
    mut tally: Tally,
    work: Work,
    limit: usize,
) -> (Tally, Instant) {
    let mut rx = CacheAligned(rx);
    let mut batch = Vec::with_capacity(limit);
    loop {
        rx.0.take_batch(&mut batch, limit).await;
        if batch.is_empty() {
            return (tally, Instant::now());
        }
        for task in batch.drain(..) {
            tally.record(task.id());
            work.run();
        }
    }
}
