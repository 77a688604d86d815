//! One timed run of tasks through a channel.

use std::hint::black_box;
use std::ops::Range;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use dittoq::{Receiver, Sender, Strategy};
use futures::executor::block_on;
use futures::future::{BoxFuture, join_all};
use tokio::runtime::Runtime;

use super::shape::Shape;
use crate::trial::{Heap, Plain, Task};

/// The most bytes that a run may leave queued, and what a strategy may add to each task's.
const MEMORY: u64 = 512 << 20;
const OVERHEAD: u64 = 128;

#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub tasks: u64,
    pub duplicates: u64,
    pub time: Duration,
}

#[derive(Debug)]
pub struct Flow {
    shape: Shape,
    /// Absent on threads.
    runtime: Option<Runtime>,
}

/// A sender or a receiver. It gives how many deliveries it had.
type End = BoxFuture<'static, u64>;

impl Flow {
    pub fn new(shape: Shape) -> anyhow::Result<Self> {
        let runtime = (!shape.threads).then(Runtime::new).transpose();
        let runtime = runtime.context("cannot start tokio")?;
        Ok(Self { shape, runtime })
    }

    /// How many tasks make a run last about `length`, found by longer and longer runs.
    pub fn size(&self, strategy: Strategy, length: Duration) -> anyhow::Result<u64> {
        let Shape {
            senders,
            receivers,
            batch,
            capacity,
            ..
        } = self.shape;
        let affordable = MEMORY / (self.shape.bytes() as u64 + OVERHEAD);
        let held =
            (capacity.limit()).map(|tasks| tasks as u64 + ((senders + receivers) * batch) as u64);
        let most = match held {
            Some(held) if held <= affordable => u64::from(u32::MAX),
            _ => affordable,
        };
        let least = (senders.max(receivers) as u64).min(most);
        let mut tasks = least;
        loop {
            let time = self.run(strategy, tasks)?.time;
            if time >= length / 4 || tasks == most {
                let scaled = tasks as f64 * length.div_duration_f64(time);
                return Ok((scaled as u64).clamp(least, most));
            }
            tasks = most.min(4 * tasks);
        }
    }

    pub fn run(&self, strategy: Strategy, tasks: u64) -> anyhow::Result<Run> {
        match self.shape.plain_size() {
            Some(8) => self.run_with::<Plain<1>>(strategy, tasks),
            Some(64) => self.run_with::<Plain<8>>(strategy, tasks),
            Some(256) => self.run_with::<Plain<32>>(strategy, tasks),
            Some(_) => self.run_with::<Plain<128>>(strategy, tasks),
            None => self.run_with::<Heap>(strategy, tasks),
        }
    }

    fn run_with<T: Task>(&self, strategy: Strategy, tasks: u64) -> anyhow::Result<Run> {
        let shape = self.shape;
        let (tx, rx) = dittoq::channel("bench").strategy(strategy).build::<T>()?;
        tx.set_capacity(shape.capacity);
        let first = |sender: usize| tasks * sender as u64 / shape.senders as u64;
        let shares = (0..shape.senders).map(|sender| first(sender)..first(sender + 1));
        let senders = shares.map(move |ids| Box::pin(send(shape, tx.clone(), ids)) as End);
        let receivers = (0..shape.receivers).map(|_| Box::pin(receive(shape, rx.clone())) as End);
        let ends = receivers.chain(senders).collect();

        let started = Instant::now();
        let deliveries = self.drive(ends).inspect_err(|_| rx.close())?;
        let (time, duplicates) = (started.elapsed(), rx.stats().duplicates);
        ensure!(
            deliveries == tasks + duplicates,
            "{strategy} made {deliveries} deliveries of {tasks} tasks and {duplicates} duplicates; \
             run `dittoq soak --strategy {strategy}`"
        );
        Ok(Run {
            tasks,
            duplicates,
            time,
        })
    }

    /// Runs all the ends at once, and adds up their deliveries.
    fn drive(&self, ends: Vec<End>) -> anyhow::Result<u64> {
        if let Some(runtime) = &self.runtime {
            let ended = runtime.block_on(join_all(ends.into_iter().map(|end| runtime.spawn(end))));
            return Ok(ended.into_iter().sum::<Result<u64, _>>()?);
        }
        let spawn = |end| thread::Builder::new().spawn(|| block_on(end));
        let threads: Result<Vec<_>, _> = ends.into_iter().map(spawn).collect();
        let threads = threads.context("cannot start a thread; try fewer senders and receivers")?;
        let ended = threads.into_iter().map(|thread| thread.join().ok());
        (ended.sum::<Option<u64>>()).ok_or_else(|| anyhow!("a sender or a receiver panicked"))
    }
}

async fn send<T: Task>(shape: Shape, tx: Sender<T>, mut ids: Range<u64>) -> u64 {
    let bytes = shape.bytes();
    while !ids.is_empty() {
        let mut tasks = (ids.by_ref().take(shape.batch)).map(|id| T::new(id, bytes));
        let is_open = match (shape.batch, shape.threads) {
            (1, true) => tasks.all(|task| tx.send_blocking(task).is_ok()),
            (1, false) => tx.send(tasks.next().expect("an id is left")).await.is_ok(),
            _ => tx.send_many(tasks).await.is_ok(),
        };
        if !is_open {
            break;
        }
    }
    0
}

async fn receive<T: Task>(shape: Shape, mut rx: Receiver<T>) -> u64 {
    let mut deliveries = 0;
    let mut handle = |task: T| {
        black_box(&task);
        work(shape.work);
        deliveries += 1;
    };
    match (shape.batch, shape.threads) {
        (1, true) => std::iter::from_fn(|| rx.recv_blocking()).for_each(handle),
        (1, false) => {
            while let Some(task) = rx.recv().await {
                handle(task);
            }
        }
        (batch, _) => {
            let mut tasks = Vec::new();
            while rx.recv_many(&mut tasks, batch).await > 0 {
                tasks.drain(..).for_each(&mut handle);
            }
        }
    }
    deliveries
}

/// Keeps the core busy for `length`.
#[inline]
fn work(length: Duration) {
    if !length.is_zero() {
        let started = Instant::now();
        while started.elapsed() < length {}
    }
}
