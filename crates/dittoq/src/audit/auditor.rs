//! One audit: its probe, its examiner, and where it reports.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::Instant;

use dittoq_check::Model;

use super::examiner::{Examiner, Next};
use super::probe::Probe;
use super::{Counts, Mode, Recorder, Violation, worker};
use crate::{Order, Strategy};

/// What one queue or stack is held to. A channel has one for each strategy that it has run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Contract {
    pub model: Model,
    pub strategy: Option<Strategy>,
}

impl Contract {
    /// How many later tasks may overtake a task, where the model itself sets no order.
    pub fn most_overtakers(self) -> Option<usize> {
        (self.strategy?.order() == Order::PerRun).then_some(Order::MOST_OVERTAKERS)
    }
}

impl From<Strategy> for Contract {
    #[inline]
    fn from(strategy: Strategy) -> Self {
        let model = match strategy.order() {
            Order::Fifo => Model::QUEUE,
            Order::Lifo => Model::STACK,
            Order::PerRun => Model::POOL,
        };
        Self {
            model: if strategy.may_duplicate() {
                model
            } else {
                model.exact()
            },
            strategy: Some(strategy),
        }
    }
}

/// A channel with a fast path that bypasses the probe, unless it is watched.
pub(crate) trait Subject: Send + Sync {
    fn watch(&self) -> Blind;
    fn unwatch(&self);
}

/// The ids that a take may still get unseen, because it began before the watch.
#[derive(Clone, Copy)]
pub(crate) struct Blind {
    pub lane: Strategy,
    pub below: u64,
}

/// An auditor's counts since it started.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AuditReading {
    pub strategy: Strategy,
    pub operations: u64,
    pub skipped: u64,
    pub violations: u64,
}

/// Whoever reads an auditor's counts, and must be told before they change their meaning.
pub(crate) trait AuditObserver: Send + Sync {
    /// Later counts belong to another strategy.
    fn before_relabel(&self);
    fn finish(self: Box<Self>, last: AuditReading);
}

pub(crate) struct Auditor {
    pub(super) name: String,
    pub(super) probe: Probe,
    pub(super) examiner: Mutex<Examiner>,
    /// Whether the worker has let go of this audit, until the next call hands it back.
    dormant: AtomicBool,
    /// The label of the metrics.
    strategy: Mutex<Strategy>,
    observer: OnceLock<Box<dyn AuditObserver>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Auditor {
    /// An audit that watches from the start, unless it is off.
    pub fn new(name: &str, mode: Mode, recorder: Recorder) -> Arc<Self> {
        let (examiner, probe) = Examiner::new(mode, recorder);
        Arc::new(Self {
            name: name.to_owned(),
            probe,
            examiner: Mutex::new(examiner),
            dormant: AtomicBool::new(true),
            strategy: Mutex::default(),
            observer: OnceLock::new(),
        })
    }

    pub fn attach(&self, subject: Weak<dyn Subject>) {
        lock(&self.examiner).subject = Some(subject);
    }

    /// Gives it an observer, unless it has one.
    pub fn observe(&self, observer: impl FnOnce() -> Box<dyn AuditObserver>) {
        self.observer.get_or_init(observer);
    }

    /// Books the counts so far to the old strategy, and later ones to this.
    pub fn relabel(&self, strategy: Strategy) {
        if *lock(&self.strategy) != strategy {
            if let Some(observer) = self.observer.get() {
                observer.before_relabel();
            }
            *lock(&self.strategy) = strategy;
        }
    }

    /// Makes sure that the worker looks at this audit again.
    #[inline]
    pub(super) fn rouse(self: &Arc<Self>) {
        if self.dormant.load(Relaxed) && self.dormant.swap(false, AcqRel) {
            worker::submit(Arc::clone(self));
        }
    }

    /// The worker's turn. Returns when it is due again, or `None` if a call will say.
    pub(super) fn work(&self) -> Option<Instant> {
        if let Next::At(due) = self.round(false).0 {
            return Some(due);
        }
        // A call reads this flag in its seat. Either it sees the flag, or this round sees it.
        self.dormant.store(true, Relaxed);
        match self.round(false).0 {
            Next::At(due) if self.dormant.swap(false, AcqRel) => Some(due),
            _ => None,
        }
    }

    /// Checks all that can be checked now, on the caller's thread.
    pub(super) fn settle(&self) -> (Counts, Option<Violation>) {
        let (_, counts, violation) = self.round(true);
        (counts, violation)
    }

    fn round(&self, eager: bool) -> (Next, Counts, Option<Violation>) {
        let mut examiner = lock(&self.examiner);
        let was_violated = examiner.violation.is_some();
        let next = examiner.round(&self.probe, eager);
        let counts = examiner.counts(&self.probe);
        let violation = examiner.violation.clone();
        // A subscriber may itself ask for the verdict.
        drop(examiner);
        if let Some(violation) = violation.as_ref().filter(|_| !was_violated) {
            violation.log(&self.name);
        }
        (next, counts, violation)
    }

    pub fn read(&self) -> AuditReading {
        let (_, counts, violation) = self.round(true);
        AuditReading {
            strategy: *lock(&self.strategy),
            operations: counts.operations,
            skipped: counts.skipped,
            violations: violation.is_some().into(),
        }
    }
}

impl Drop for Auditor {
    fn drop(&mut self) {
        if let Some(observer) = self.observer.take() {
            observer.finish(self.read());
        }
    }
}
