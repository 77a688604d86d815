//! Each way of running a job's tasks. One tokio task sends them, one at a time.

use std::fmt;
use std::sync::Arc;

use anyhow::{anyhow, ensure};
use apalis::prelude::{
    MemorySink, MemoryStorage, MemoryStorageError, ParallelizeExt, TaskBuilder, WorkerBuilder,
    WorkerContext,
};
use clap::ValueEnum;
use dittoq::{Config, Pipeline};
use futures::{SinkExt, Stream, StreamExt, stream};
use tokio::task::JoinHandle;

use crate::job::{Job, Workload};

/// dittoq's default.
const CAPACITY: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Contender {
    /// A pipeline of one stage, with metrics on
    Dittoq,
    /// The same with hedge = "p95", on stragglers alone
    DittoqHedged,
    /// Workers that loop on a bounded async-channel
    Pool,
    /// tokio::spawn for each task, under buffer_unordered
    Spawn,
    /// apalis in memory, with no layers, so with no limit on the tasks queued or running
    Apalis,
    /// The same, with each task spawned
    ApalisSpawn,
}

impl Contender {
    /// How many tasks make a run long enough to time.
    pub fn tasks(self, workload: Workload) -> u64 {
        match (workload, self) {
            (Workload::Stragglers, _) => 4000,
            (Workload::Busy, _) => 20_000,
            (_, Self::Dittoq | Self::DittoqHedged | Self::Pool) => 1_000_000,
            (_, Self::Spawn) => 200_000,
            // apalis slows as its backlog grows, so a longer run would not show it at its best.
            (_, Self::Apalis | Self::ApalisSpawn) => 20_000,
        }
    }

    pub async fn run(self, job: &'static Job) -> anyhow::Result<()> {
        match self {
            Self::Dittoq => dittoq(job, "off").await,
            Self::DittoqHedged => dittoq(job, "p95").await,
            Self::Pool => pool(job).await,
            Self::Spawn => spawn(job).await,
            Self::Apalis => apalis(job, false).await,
            Self::ApalisSpawn => apalis(job, true).await,
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().expect("none is hidden").get_name())
    }
}

/// Reads the results, and checks that they are those of the job, if it gives any.
fn gather(
    job: &'static Job,
    results: impl Stream<Item = u64> + Send + 'static,
) -> JoinHandle<anyhow::Result<()>> {
    tokio::spawn(async move {
        let sum = results.fold(0, async |sum, id| sum + id + 1).await;
        let expected = job.tasks * (job.tasks + 1) / 2;
        let is_right = job.workload != Workload::Results || sum == expected;
        ensure!(is_right, "the results add up to {sum}, not {expected}");
        Ok(())
    })
}

async fn dittoq(job: &'static Job, hedge: &str) -> anyhow::Result<()> {
    let config = Config::default()
        .with_setting("defaults.workers", job.workload.workers())?
        .with_setting("defaults.hedge", hedge)?;
    let mut pipeline =
        Pipeline::new(&config).stage("bench", move |id| async move { Ok(job.handle(id).await) });
    if job.workload != Workload::Results {
        pipeline = pipeline.discard_outputs();
    }
    let (input, outputs, control) = pipeline.start()?.split();
    let gathered = gather(job, outputs);
    for id in 0..job.tasks {
        job.due(id).await;
        input.send(id).await?;
    }
    drop(input);
    control.join().await;
    gathered.await?
}

/// The way back for the results of a peer that has none of its own.
#[derive(Clone)]
struct Reply(Option<async_channel::Sender<u64>>);

impl Reply {
    fn new(job: &'static Job) -> (Self, JoinHandle<anyhow::Result<()>>) {
        let (tx, rx) = async_channel::bounded(CAPACITY);
        let is_wanted = job.workload == Workload::Results;
        (Self(is_wanted.then_some(tx)), gather(job, rx))
    }

    #[inline]
    async fn send(&self, result: u64) {
        if let Some(tx) = &self.0 {
            tx.send(result).await.expect("the reader stays");
        }
    }
}

async fn pool(job: &'static Job) -> anyhow::Result<()> {
    let (tx, rx) = async_channel::bounded(CAPACITY);
    let (reply, gathered) = Reply::new(job);
    let worker = |(rx, reply): (async_channel::Receiver<u64>, Reply)| {
        tokio::spawn(async move {
            while let Ok(id) = rx.recv().await {
                reply.send(job.handle(id).await).await;
            }
        })
    };
    let workers = std::iter::repeat_n((rx, reply), job.workload.workers());
    let workers = Vec::from_iter(workers.map(worker));
    for id in 0..job.tasks {
        job.due(id).await;
        tx.send(id).await?;
    }
    drop(tx);
    futures::future::try_join_all(workers).await?;
    gathered.await?
}

/// It has no queue, so a window as narrow as the others' workers would leave threads idle.
async fn spawn(job: &'static Job) -> anyhow::Result<()> {
    let started = stream::iter(0..job.tasks).then(move |id| async move {
        job.due(id).await;
        id
    });
    let results = started.map(move |id| tokio::spawn(job.handle(id)));
    let results = results.buffer_unordered(64);
    gather(job, results.map(|result| result.expect("no run panics"))).await?
}

async fn apalis(job: &'static Job, spawns: bool) -> anyhow::Result<()> {
    // What `MemoryStorage::new` makes, and a second sink to push through while the worker runs.
    // A clone of the first would panic whenever the worker held its lock.
    let (tx, rx) = futures::channel::mpsc::unbounded();
    let new_sink = || {
        let tx = tx.clone().sink_map_err(MemoryStorageError::from);
        MemorySink::new(Arc::new(futures::lock::Mutex::new(Box::new(tx))))
    };
    let (storage, mut sink) = (MemoryStorage::new_with(new_sink(), rx.boxed()), new_sink());

    let (reply, gathered) = Reply::new(job);
    let handler = move |task: Option<u64>, worker: WorkerContext| {
        let reply = reply.clone();
        async move {
            match task {
                Some(id) => reply.send(job.handle(id).await).await,
                // The worker then finishes the tasks that it has begun.
                None => worker.stop().expect("it is running"),
            }
        }
    };
    let worker = WorkerBuilder::new("bench").backend(storage);
    let worker = match spawns {
        true => tokio::spawn(worker.parallelize(tokio::spawn).build(handler).run()),
        false => tokio::spawn(worker.build(handler).run()),
    };
    for id in 0..job.tasks {
        job.due(id).await;
        sink.feed(TaskBuilder::new(Some(id)).build()).await?;
        // The sink never waits, and the worker that it woke may be next on this very thread.
        tokio::task::coop::consume_budget().await;
    }
    sink.send(TaskBuilder::new(None).build()).await?;
    worker.await?.map_err(|error| anyhow!("{error}"))?;
    gathered.await?
}
