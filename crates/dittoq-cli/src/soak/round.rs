//! One round of a soak, which opens a channel, uses it from many threads, and checks the result.

use std::fmt;
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::Context;
use dittoq::Strategy;
use dittoq::audit::{Mode, Recorder, Verdict, Violation};
use dittoq_load::{Heap, Plain, Task};

use super::client::Client;
use super::delivery_log::DeliveryLog;

/// The maximum number of tasks in a round, which bounds its memory.
const MAX_TASKS: u64 = 1 << 20;

/// How many tasks all threads together may move before each thread has asked for the verdict. A
/// thread that asks does the pending checks itself, so the audit skips few calls.
const VERDICT_INTERVAL: u64 = 1 << 14;

/// The randomly chosen parameters of a round.
#[derive(Clone, Copy, Debug)]
pub struct RoundPlan {
    strategy: Strategy,
    recorder: Recorder,
    senders: u64,
    receivers: u64,
    capacity: usize,
    on_heap: bool,
    /// Whether a sender that has finished closes the channel, or only drops its handle.
    closes: bool,
    length: Duration,
}

#[derive(Debug)]
pub enum Failure {
    Violation(Violation),
    /// A failure that the audit cannot see: a damaged task, a wrong count, a panic or a hang.
    Other(String),
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub checked: u64,
    pub skipped: u64,
    pub duplicates: u64,
    pub cancelled: u64,
    pub failure: Option<Failure>,
}

impl From<Failure> for Outcome {
    fn from(failure: Failure) -> Self {
        Self {
            failure: Some(failure),
            ..Self::default()
        }
    }
}

impl RoundPlan {
    pub fn random(
        strategy: Strategy,
        recorder: Recorder,
        threads: usize,
        length: Duration,
    ) -> Self {
        let senders = fastrand::u64(1..threads as u64);
        Self {
            strategy,
            recorder,
            senders,
            receivers: threads as u64 - senders,
            capacity: fastrand::choice([1, 16, 256, 1024, 1024, 4096]).expect("there are some"),
            on_heap: fastrand::bool(),
            closes: fastrand::bool(),
            length,
        }
    }

    pub fn run(self) -> anyhow::Result<Outcome> {
        match self.on_heap {
            true => self.run_with::<Heap>(),
            false => self.run_with::<Plain<8>>(),
        }
    }

    fn run_with<T: Task + AsRef<[u64]>>(self) -> anyhow::Result<Outcome> {
        let (tx, rx) = dittoq::channel("soak")
            .strategy(self.strategy)
            .capacity(self.capacity)
            .audit(Mode::Full)
            .recorder(self.recorder)
            .build::<T>()?;
        let audit = rx.audit().expect("it is not off");
        let client = || {
            Client::new(
                audit.clone(),
                VERDICT_INTERVAL / (self.senders + self.receivers),
            )
        };
        let mut log = DeliveryLog::default();
        // No spare receiver is kept. So a single receiver is the only one, and uses plain stores.
        let mut receivers = vec![rx; self.receivers as usize];
        thread::scope(|scope| {
            // An early return drops this sender, which ends the receivers that have started.
            let tx = tx;
            let mut threads = Vec::new();
            for rx in &mut receivers {
                let client = client();
                threads.push(spawn(scope, move || client.receive(rx))?);
            }
            let (share, until) = (MAX_TASKS / self.senders, Instant::now() + self.length);
            for first in (0..self.senders).map(|sender| sender * share) {
                let (client, tx, ids) = (client(), tx.clone(), first..first + share);
                threads.push(spawn(scope, move || {
                    client.send(tx, ids, until, self.closes)
                })?);
            }
            drop(tx);
            for thread in threads {
                let ended = thread.join();
                log.merge(ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            anyhow::Ok(())
        })?;

        let (counts, stats) = (audit.counts(), receivers[0].stats());
        Ok(Outcome {
            checked: counts.operations,
            skipped: counts.skipped,
            duplicates: stats.duplicates,
            cancelled: log.cancelled,
            failure: match audit.verdict() {
                Verdict::Violated(violation) => Some(Failure::Violation(violation)),
                Verdict::PresumedCorrect => log.verify(stats).err().map(Failure::Other),
            },
        })
    }
}

fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> DeliveryLog + Send + 'scope,
) -> anyhow::Result<ScopedJoinHandle<'scope, DeliveryLog>> {
    let thread = thread::Builder::new().stack_size(512 << 10);
    (thread.spawn_scoped(scope, work)).context("cannot start a thread; try fewer --threads")
}

impl fmt::Display for RoundPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tasks = if self.on_heap { "heap" } else { "plain" };
        write!(
            f,
            "{}, with {} senders, {} receivers, capacity {} and {tasks} tasks",
            self.strategy, self.senders, self.receivers, self.capacity
        )
    }
}
