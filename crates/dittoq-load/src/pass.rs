//! Runs the loops of one pass, on tokio or on threads, and verifies what the receivers got.

use std::fmt;
use std::sync::{Arc, Barrier, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use futures::executor::block_on;
use futures::future::BoxFuture;
use tokio::runtime::Runtime;

use crate::measurement::Measurement;
use crate::tally::Tally;

/// The loops of a pass that has not started. Boxing them costs one indirect call for each poll, and
/// none for each task.
pub struct Loops {
    pub(crate) tasks: u64,
    pub(crate) senders: Vec<BoxFuture<'static, ()>>,
    /// Each receiver returns what it got, and when it ended.
    pub(crate) receivers: Vec<BoxFuture<'static, (Tally, Instant)>>,
}

/// A pass that has ended.
#[derive(Debug)]
#[must_use = "the pass has not been verified"]
pub struct Pass {
    /// When the senders started.
    pub start: Instant,
    tasks: u64,
    receivers: Vec<(Tally, Instant)>,
}

impl Loops {
    /// Runs each loop as a tokio task. Fails if the pass outlasts `timeout`.
    pub fn run_on_tokio(self, runtime: &Runtime, timeout: Duration) -> anyhow::Result<Pass> {
        let pass = async {
            let receivers = Vec::from_iter(self.receivers.into_iter().map(tokio::spawn));
            let start = Instant::now();
            let senders = Vec::from_iter(self.senders.into_iter().map(tokio::spawn));
            let mut ended = Vec::new();
            for receiver in receivers {
                ended.push(receiver.await?);
            }
            for sender in senders {
                sender.await?;
            }
            Ok(Pass {
                start,
                tasks: self.tasks,
                receivers: ended,
            })
        };
        runtime
            .block_on(async { tokio::time::timeout(timeout, pass).await })
            .with_context(|| format!("the pass had not ended after {timeout:?}"))?
    }

    /// Runs each loop on a thread of its own. The clock starts once every thread is running.
    pub fn run_on_threads(self) -> anyhow::Result<Pass> {
        let barrier = Arc::new(StartBarrier {
            have_all_spawned: OnceLock::new(),
            barrier: Barrier::new(self.senders.len() + self.receivers.len()),
        });
        let spawn_all = || {
            let receivers = self.receivers.into_iter().map(|it| barrier.spawn(it));
            let receivers: Vec<_> = receivers.collect::<anyhow::Result<_>>()?;
            let senders = self.senders.into_iter().map(|sender| {
                barrier.spawn(async {
                    let start = Instant::now();
                    sender.await;
                    start
                })
            });
            anyhow::Ok((receivers, senders.collect::<anyhow::Result<_>>()?))
        };
        let threads = spawn_all();
        _ = barrier.have_all_spawned.set(threads.is_ok());
        let (receivers, senders) = threads?;
        // Senders may wait for ever if the receivers have panicked, so those are joined first.
        let receivers = join_all(receivers)?;
        let start = join_all(senders)?.into_iter().min();
        Ok(Pass {
            start: start.context("the pass has no sender")?,
            tasks: self.tasks,
            receivers,
        })
    }
}

impl fmt::Debug for Loops {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loops").finish_non_exhaustive()
    }
}

impl Pass {
    /// Returns the measurement, unless [`Tally::verify`] finds fault with the deliveries.
    pub fn verify(self) -> anyhow::Result<Measurement> {
        let (tallies, ends): (Vec<_>, Vec<_>) = self.receivers.into_iter().unzip();
        Ok(Measurement {
            tasks: self.tasks,
            duplicates: Tally::verify(self.tasks, &tallies)?,
            elapsed: ends.into_iter().fold(self.start, Instant::max) - self.start,
        })
    }
}

/// Lets all threads start together, or lets none start if one of them cannot be spawned.
struct StartBarrier {
    have_all_spawned: OnceLock<bool>,
    barrier: Barrier,
}

impl StartBarrier {
    fn spawn<R: Send + 'static>(
        self: &Arc<Self>,
        future: impl Future<Output = R> + Send + 'static,
    ) -> anyhow::Result<JoinHandle<Option<R>>> {
        let shared = Arc::clone(self);
        let thread = thread::Builder::new().spawn(move || {
            shared.have_all_spawned.wait().then(|| {
                shared.barrier.wait();
                block_on(future)
            })
        });
        thread.context("cannot start a thread; try fewer senders and receivers")
    }
}

fn join_all<R>(threads: Vec<JoinHandle<Option<R>>>) -> anyhow::Result<Vec<R>> {
    let results = threads.into_iter().map(|it| it.join().ok().flatten());
    (results.collect::<Option<_>>()).ok_or_else(|| anyhow!("a sender or a receiver panicked"))
}
