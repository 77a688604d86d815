//! One timed, verified pass of tasks through a channel.

use std::ops::Range;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use dittoq::Capacity;
use dittoq_benches::{Tally, Work};
use futures::executor::block_on;
use futures::future::BoxFuture;
use tokio::runtime::Runtime;

use super::task::Block;
use super::{Contender, Rx, Scenario, Shape, Task, TaskKind, Tx};

/// A pass on tokio that takes this long has lost a wake-up.
const STUCK: Duration = Duration::from_secs(60);

/// What a pass does.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub shape: Shape,
    pub capacity: Capacity,
    pub tasks: u64,
    /// What a receiver does with each delivery, duplicates included.
    pub work: Work,
    /// Tasks to a call.
    pub batch: usize,
}

/// What one or more passes came to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pass {
    pub tasks: u64,
    pub duplicates: u64,
    pub elapsed: Duration,
}

impl Pass {
    pub fn per_second(self) -> f64 {
        self.tasks as f64 / self.elapsed.as_secs_f64()
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            tasks: self.tasks + other.tasks,
            duplicates: self.duplicates + other.duplicates,
            elapsed: self.elapsed + other.elapsed,
        }
    }
}

/// The loops of every end. Boxing them costs one indirect call a poll, and none a task.
pub struct Loops {
    senders: Vec<BoxFuture<'static, ()>>,
    receivers: Vec<BoxFuture<'static, (Tally, Instant)>>,
}

impl Flow {
    /// Runs every end as a tokio task.
    pub fn on_tokio(
        self,
        runtime: &Runtime,
        contender: Contender,
        task: TaskKind,
    ) -> anyhow::Result<Pass> {
        let (shape, capacity) = (self.shape, self.capacity);
        let loops = match task {
            TaskKind::U64 => contender.play_async::<u64, _>(shape, capacity, self),
            TaskKind::String => contender.play_async::<String, _>(shape, capacity, self),
            TaskKind::Block => contender.play_async::<Block, _>(shape, capacity, self),
        };
        let pass = async {
            let receivers: Vec<_> = loops.receivers.into_iter().map(tokio::spawn).collect();
            let start = Instant::now();
            let senders: Vec<_> = loops.senders.into_iter().map(tokio::spawn).collect();
            let mut ends = Vec::new();
            for receiver in receivers {
                ends.push(receiver.await?);
            }
            for sender in senders {
                sender.await?;
            }
            self.verify(contender, start, ends)
        };
        runtime
            .block_on(async { tokio::time::timeout(STUCK, pass).await })
            .with_context(|| format!("no end after {STUCK:?}"))?
    }

    /// Runs every end on a thread of its own, with `u64` tasks.
    pub fn on_threads(self, contender: Contender) -> anyhow::Result<Pass> {
        let loops = contender.play_blocking::<u64, _>(self.shape, self.capacity, self);
        let ready = &Barrier::new(self.shape.senders + self.shape.receivers);
        thread::scope(|scope| {
            let receivers = Vec::from_iter(loops.receivers.into_iter().map(|receiver| {
                scope.spawn(move || {
                    ready.wait();
                    block_on(receiver)
                })
            }));
            let senders = Vec::from_iter(loops.senders.into_iter().map(|sender| {
                scope.spawn(move || {
                    ready.wait();
                    let start = Instant::now();
                    block_on(sender);
                    start
                })
            }));
            let start = join_all(senders)?.into_iter().min();
            self.verify(contender, start.context("no sender")?, join_all(receivers)?)
        })
    }

    fn verify(
        self,
        contender: Contender,
        start: Instant,
        ends: Vec<(Tally, Instant)>,
    ) -> anyhow::Result<Pass> {
        let (tallies, finishes): (Vec<_>, Vec<_>) = ends.into_iter().unzip();
        let duplicates = Tally::verify(self.tasks, &tallies)?;
        ensure!(
            duplicates == 0 || contender.may_duplicate(),
            "an exact channel made {duplicates} duplicates"
        );
        Ok(Pass {
            tasks: self.tasks,
            duplicates,
            elapsed: finishes.into_iter().fold(start, Instant::max) - start,
        })
    }
}

fn join_all<R>(threads: Vec<thread::ScopedJoinHandle<'_, R>>) -> anyhow::Result<Vec<R>> {
    let results = threads.into_iter().map(|thread| thread.join());
    let results: Result<_, _> = results.collect();
    results.map_err(|_| anyhow!("a thread panicked"))
}

impl<T: Task> Scenario<T> for Flow {
    type Output = Loops;

    fn play(self, senders: Vec<impl Tx<T>>, receivers: Vec<impl Rx<T>>) -> Loops {
        let first_id = |sender: u64| self.tasks * sender / self.shape.senders as u64;
        let mut loops = Loops {
            senders: Vec::new(),
            receivers: Vec::new(),
        };
        for (tx, index) in senders.into_iter().zip(0..) {
            let ids = first_id(index)..first_id(index + 1);
            loops.senders.push(match self.batch {
                1 => Box::pin(send_singly(tx, ids)),
                batch => Box::pin(send_batches(tx, ids, batch)),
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

/// Held across a loop's awaits, it aligns the loop's state, so that no two ends share a cache line.
#[repr(align(128))]
struct Apart<E>(E);

async fn send_singly<T: Task>(tx: impl Tx<T>, ids: Range<u64>) {
    let mut tx = Apart(tx);
    for id in ids {
        tx.0.put(T::new(id)).await;
    }
}

async fn send_batches<T: Task>(tx: impl Tx<T>, ids: Range<u64>, batch: usize) {
    let mut tx = Apart(tx);
    for first in ids.clone().step_by(batch) {
        let end = ids.end.min(first + batch as u64);
        tx.0.put_batch(first..end).await;
    }
}

async fn receive_singly<T: Task>(rx: impl Rx<T>, mut tally: Tally, work: Work) -> (Tally, Instant) {
    let mut rx = Apart(rx);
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
    let mut rx = Apart(rx);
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
