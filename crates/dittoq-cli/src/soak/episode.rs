//! One channel of a soak, from its birth to its end.

use std::fmt;
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::Context;
use dittoq::Strategy;
use dittoq::audit::{Mode, Recorder, Verdict};
use dittoq_load::{Heap, Plain, Task};

use super::actors::Actor;
use super::cell::Fault;
use super::roll::Roll;

/// The most tasks in an episode, which bounds its memory.
const TASKS: u64 = 1 << 20;

/// How many tasks all threads together may move before each has asked for the verdict. Asking
/// does the auditor's work, so few calls are skipped.
const LEAD: u64 = 1 << 14;

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    strategy: Strategy,
    recorder: Recorder,
    senders: u64,
    receivers: u64,
    capacity: usize,
    on_heap: bool,
    /// Whether the channel is closed under its senders, or they leave by themselves.
    closes: bool,
    length: Duration,
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub checked: u64,
    pub skipped: u64,
    pub duplicates: u64,
    pub cancelled: u64,
    pub fault: Option<Fault>,
}

impl From<Fault> for Outcome {
    fn from(fault: Fault) -> Self {
        Self {
            fault: Some(fault),
            ..Self::default()
        }
    }
}

impl Plan {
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
        let actor = || Actor::new(audit.clone(), LEAD / (self.senders + self.receivers));
        let mut roll = Roll::default();
        // There is no spare one, so that a single receiver is alone and takes with plain stores.
        let mut receivers = vec![rx; self.receivers as usize];
        thread::scope(|scope| {
            // On an early return this drops, which ends the receivers that have started.
            let tx = tx;
            let mut threads = Vec::new();
            for rx in &mut receivers {
                let actor = actor();
                threads.push(spawn(scope, move || actor.receive(rx))?);
            }
            let (share, until) = (TASKS / self.senders, Instant::now() + self.length);
            for first in (0..self.senders).map(|sender| sender * share) {
                let (actor, tx, ids) = (actor(), tx.clone(), first..first + share);
                threads.push(spawn(scope, move || {
                    actor.send(tx, ids, until, self.closes)
                })?);
            }
            drop(tx);
            for thread in threads {
                let ended = thread.join();
                roll.merge(ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            anyhow::Ok(())
        })?;

        let (counts, stats) = (audit.counts(), receivers[0].stats());
        Ok(Outcome {
            checked: counts.operations,
            skipped: counts.skipped,
            duplicates: stats.duplicates,
            cancelled: roll.cancelled,
            fault: match audit.verdict() {
                Verdict::Violated(violation) => Some(Fault::Violation(violation)),
                Verdict::PresumedCorrect => roll.call(stats).err().map(Fault::Other),
            },
        })
    }
}

fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    act: impl FnOnce() -> Roll + Send + 'scope,
) -> anyhow::Result<ScopedJoinHandle<'scope, Roll>> {
    let thread = thread::Builder::new().stack_size(512 << 10);
    (thread.spawn_scoped(scope, act)).context("cannot start a thread; try fewer --threads")
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tasks = if self.on_heap { "heap" } else { "plain" };
        write!(
            f,
            "{}, with {} senders, {} receivers, capacity {} and {tasks} tasks",
            self.strategy, self.senders, self.receivers, self.capacity
        )
    }
}
