//! What the stages of one pipeline share.

use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crossbeam_utils::CachePadded;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::dead::DeadLetterBox;
use super::gate::Gate;
use super::ledger::{Account, Ledger};
use super::lock;
use crate::pipeline::Unfinished;
use crate::pipeline::transport::Remote;

/// Inputs are numbered from zero, and tasks made inside the pipeline from here.
const FIRST_CHILD_ID: u64 = 1 << 63;

pub(crate) struct Hub {
    pub gate: CachePadded<Gate>,
    pub(super) ledger: Ledger,
    pub dead_letters: DeadLetterBox,
    /// The input has closed.
    pub closed: CancellationToken,
    /// No more tasks are wanted from servers: a shutdown has begun, or the stop has come.
    pub leaving: CancellationToken,
    /// The work queues of the stages that are on a server, in order, each with its stage's index.
    pub(super) remotes: Mutex<Vec<(usize, Arc<dyn Remote>)>>,
    /// Each held message whose task a key has joined to another has a clone of this.
    pub(super) joined_messages: Arc<()>,
    /// A shutdown's deadline has passed.
    pub deadline: CancellationToken,
    /// No run starts any more: no work is left, or the workers have been told of the deadline.
    pub(super) stop: CancellationToken,
    /// Every task has ended or was handed back.
    pub done: CancellationToken,
    /// Held by the decision that no work is left, and by a resend, which adds work from outside.
    pub(super) verdict: Mutex<()>,
    /// Some stage may need more workers.
    pub(super) reloaded: Notify,
    pub(super) tracker: TaskTracker,
    pub unfinished: Mutex<Vec<Unfinished>>,
    /// The ledger may have come to balance.
    quiet: CachePadded<Notify>,
    child_ids: CachePadded<AtomicU64>,
}

/// The whole pipeline at one instant.
pub(crate) struct Balance {
    pub accepted: u64,
    accounts: Vec<Account>,
}

impl Balance {
    /// For each stage, how many tasks came from upstream, and its account.
    pub fn stages(&self) -> impl Iterator<Item = (u64, &Account)> {
        let outputs = self.accounts.iter().map(Account::outputs);
        std::iter::once(self.accepted)
            .chain(outputs)
            .zip(&self.accounts)
    }

    pub(super) fn pending(&self, stage: usize) -> u64 {
        (self.stages().nth(stage)).map_or(0, |(arrived, account)| account.pending(arrived))
    }

    /// The first stage that has a task pending, or an output or a dead letter on its way.
    pub(super) fn first_busy_stage(&self) -> Option<usize> {
        (self.stages())
            .position(|(arrived, account)| account.pending(arrived) + account.undelivered() > 0)
    }
}

impl Hub {
    pub fn new(stages: usize, dead_letters: DeadLetterBox) -> Self {
        let stop = CancellationToken::new();
        Self {
            gate: CachePadded::new(Gate::new()),
            ledger: Ledger::new(stages),
            dead_letters,
            closed: CancellationToken::new(),
            deadline: CancellationToken::new(),
            leaving: stop.child_token(),
            remotes: Mutex::default(),
            joined_messages: Arc::default(),
            stop,
            done: CancellationToken::new(),
            verdict: Mutex::new(()),
            reloaded: Notify::new(),
            tracker: TaskTracker::new(),
            unfinished: Mutex::default(),
            quiet: CachePadded::default(),
            child_ids: CachePadded::new(AtomicU64::new(FIRST_CHILD_ID)),
        }
    }

    pub fn close(&self) {
        self.gate.close();
        self.closed.cancel();
        self.nudge();
    }

    /// The first of `count` fresh ids.
    pub(super) fn child_ids(&self, count: usize) -> u64 {
        self.child_ids.fetch_add(count as u64, Ordering::Relaxed)
    }

    pub fn balance(&self) -> Balance {
        let accounts = self.ledger.scan();
        // Read second, so that it covers every input whose end the scan saw.
        let accepted = self.gate.accepted();
        Balance { accepted, accounts }
    }

    /// Has the ledger looked at again. Whoever ends a task calls this before it next waits, so a
    /// busy worker pays nothing, and the end of the last task is always noticed.
    pub(super) fn nudge(&self) {
        self.quiet.notify_waiters();
    }

    /// Waits until `test` passes, trying it after each nudge.
    pub(super) async fn watch(&self, mut test: impl FnMut() -> bool) {
        loop {
            let nudged = pin!(self.quiet.notified());
            if test() {
                return;
            }
            nudged.await;
        }
    }

    /// Waits for an instant at which no stage is busy.
    pub async fn idle(&self) {
        self.watch(|| self.done.is_cancelled() || self.balance().first_busy_stage().is_none())
            .await;
    }

    pub fn take_unfinished(&self) -> Vec<Unfinished> {
        std::mem::take(&mut lock(&self.unfinished))
    }
}
