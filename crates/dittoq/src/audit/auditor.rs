//! The shared state of one audit: its event log, the checker of that log, and its observer.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::Instant;

use super::background::{self, Periodic};
use super::event_log::EventLog;
use super::fast_path::FastPath;
use super::log_checker::{LogChecker, NextRound};
use super::observer::{AuditObserver, AuditReading};
use super::settings::{Mode, Recorder};
use super::verdict::{Counts, Violation};
use crate::Strategy;

pub(crate) struct Auditor {
    pub(super) name: String,
    pub(super) log: EventLog,
    pub(super) checker: Mutex<LogChecker>,
    /// Whether the background thread has stopped running rounds for this audit. The next audited
    /// call then submits the audit again.
    is_idle: AtomicBool,
    /// The strategy that the metrics label the counts with.
    strategy: Mutex<Strategy>,
    observer: OnceLock<Box<dyn AuditObserver>>,
}

/// The state of an audit after a round of checking.
pub(super) struct RoundResult {
    next: NextRound,
    pub counts: Counts,
    pub violation: Option<Violation>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Auditor {
    /// Creates an audit that records from the start, unless `mode` is off.
    pub fn new(name: &str, mode: Mode, recorder: Recorder) -> Arc<Self> {
        let (checker, log) = LogChecker::new(mode, recorder);
        Arc::new(Self {
            name: name.to_owned(),
            log,
            checker: Mutex::new(checker),
            is_idle: AtomicBool::new(true),
            strategy: Mutex::default(),
            observer: OnceLock::new(),
        })
    }

    /// Gives the audit the channel whose fast path it turns off and on.
    pub fn attach(&self, channel: Weak<dyn FastPath>) {
        lock(&self.checker).channel = Some(channel);
    }

    /// Sets the observer, unless the audit already has one.
    pub fn observe(&self, observer: impl FnOnce() -> Box<dyn AuditObserver>) {
        self.observer.get_or_init(observer);
    }

    /// Attributes the counts so far to the old strategy, and all later counts to `strategy`.
    pub fn relabel(&self, strategy: Strategy) {
        if *lock(&self.strategy) != strategy {
            if let Some(observer) = self.observer.get() {
                observer.before_strategy_change();
            }
            *lock(&self.strategy) = strategy;
        }
    }

    /// Makes sure that the background thread runs another round for this audit.
    #[inline]
    pub(super) fn request_round(self: &Arc<Self>) {
        if self.is_idle.load(Relaxed) && self.is_idle.swap(false, AcqRel) {
            background::submit(Arc::<Self>::clone(self));
        }
    }

    /// Checks all that can be checked now, on the caller's thread.
    pub(super) fn check_now(&self) -> RoundResult {
        self.run_round(true)
    }

    /// Runs one round of the checker, and logs a violation that this round was the first to find.
    fn run_round(&self, force_check: bool) -> RoundResult {
        let mut checker = lock(&self.checker);
        let was_violated = checker.violation.is_some();
        let result = RoundResult {
            next: checker.run_round(&self.log, force_check),
            counts: checker.counts(&self.log),
            violation: checker.violation.clone(),
        };
        // The lock is released first, because a `tracing` subscriber may ask for the verdict.
        drop(checker);
        if !was_violated && let Some(violation) = &result.violation {
            violation.log(&self.name);
        }
        result
    }

    /// Checks all that can be checked now, and returns the counts for the metrics.
    pub fn read(&self) -> AuditReading {
        let result = self.check_now();
        AuditReading {
            strategy: *lock(&self.strategy),
            operations: result.counts.operations,
            skipped: result.counts.skipped,
            violations: result.violation.is_some().into(),
        }
    }
}

impl Periodic for Auditor {
    fn run(&self) -> Option<Instant> {
        if let NextRound::At(due) = self.run_round(false).next {
            return Some(due);
        }
        // A call reads this flag while it holds its shard of the log. So either the call sees the
        // flag and submits the audit again, or the round below sees the call.
        self.is_idle.store(true, Relaxed);
        match self.run_round(false).next {
            NextRound::At(due) if self.is_idle.swap(false, AcqRel) => Some(due),
            _ => None,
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
