//! The part of an audit that runs inside each put and take. It never waits.
//!
//! This code follows the two rules in `event_log`, which explains why they are enough.

use std::ops::Range;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use dittoq_core::sync::atomic::AtomicBool;
use dittoq_core::sync::atomic::Ordering::{Relaxed, Release};

use super::auditor::Auditor;
use super::contract::Contract;
use super::event_log::{EARLIEST_TIME, ShardGuard, UnrecordedTakeFlag};

/// The handle through which one receiver shows its takes to the auditor.
pub(crate) struct TakeHandle {
    auditor: Arc<Auditor>,
    flag: UnrecordedTakeFlag,
    /// The key of `flag` in the log's list of flags.
    key: usize,
}

impl TakeHandle {
    pub fn new(auditor: &Arc<Auditor>) -> Self {
        let flag = Arc::new(CachePadded::new(AtomicBool::new(false)));
        Self {
            key: auditor.log.flags().insert(Arc::clone(&flag)),
            auditor: Arc::clone(auditor),
            flag,
        }
    }

    /// Must be called just before each attempt to take.
    #[inline]
    pub fn begin_take(&mut self) -> CallGuard<'_> {
        let log = &self.auditor.log;
        let shard = (log.is_recording().then(|| log.try_lock_any_shard())).flatten();
        if shard.is_none() {
            self.flag.store(true, Relaxed);
        }
        CallGuard {
            auditor: &self.auditor,
            flag: shard.is_none().then_some(&self.flag),
            shard,
            is_finished: false,
        }
    }
}

impl Drop for TakeHandle {
    fn drop(&mut self) {
        self.auditor.log.flags().remove(self.key);
    }
}

impl Auditor {
    /// Must be called just before each attempt to put. Returns `None` if the put will be neither
    /// recorded nor counted as skipped.
    #[inline]
    pub(crate) fn begin_put(self: &Arc<Self>) -> Option<CallGuard<'_>> {
        let log = &self.log;
        let is_wanted = log.wants_every_put || log.put_cutoff() != EARLIEST_TIME;
        if is_wanted && log.is_recording() {
            self.begin_wanted_put()
        } else {
            None
        }
    }

    fn begin_wanted_put(self: &Arc<Self>) -> Option<CallGuard<'_>> {
        let log = &self.log;
        let shard = (log.try_lock_any_shard()).filter(|shard| shard.start < log.put_cutoff());
        if shard.is_none() {
            log.report_unrecorded_put();
        }
        (shard.is_some() || log.wants_every_put).then(|| CallGuard {
            auditor: self,
            shard,
            flag: None,
            is_finished: false,
        })
    }
}

/// A guard for one attempt to put or take. Dropping it without reporting a result means that the
/// attempt had no effect, unless the thread is panicking.
pub(crate) struct CallGuard<'a> {
    auditor: &'a Arc<Auditor>,
    shard: Option<ShardGuard<'a>>,
    /// The flag that a take has set because it holds no shard.
    flag: Option<&'a UnrecordedTakeFlag>,
    /// Whether a result has been reported.
    is_finished: bool,
}

impl CallGuard<'_> {
    /// Reports that the call put the tasks with these ids.
    pub fn put(mut self, contract: Contract, ids: Range<u64>) {
        self.is_finished = true;
        self.record(contract, true, ids);
    }

    /// Reports that the call took the tasks with these ids, or found no task if there are no ids.
    #[inline]
    pub fn took(mut self, contract: Contract, ids: Range<u64>) {
        self.is_finished = true;
        // If this take got a task whose put was recorded, it happens after the audit began to
        // record, and so it sees that the audit is recording.
        if self.shard.is_some() || self.auditor.log.is_recording() {
            self.record_take(contract, ids);
        }
    }

    fn record_take(&mut self, contract: Contract, ids: Range<u64>) {
        let log = &self.auditor.log;
        let start = self.start();
        if self.shard.is_some() && start < log.take_cutoff(&ids) {
            return self.record(contract, false, ids);
        }
        log.count_skipped(&ids);
        if !ids.is_empty() {
            log.report_gap(start);
        }
        self.auditor.request_round();
    }

    fn record(&mut self, contract: Contract, is_put: bool, ids: Range<u64>) {
        let log = &self.auditor.log;
        match &mut self.shard {
            Some(shard) => log.append(shard, contract, is_put, ids),
            None => log.count_skipped(&ids),
        }
        self.auditor.request_round();
    }

    fn start(&self) -> i64 {
        self.shard.as_ref().map_or(EARLIEST_TIME, |it| it.start)
    }

    /// If a task's `Clone` or `Drop` has panicked during the call, nobody knows whether the call
    /// took effect. It must then count as a gap.
    #[cold]
    fn report_gap_if_panicking(&self) {
        if std::thread::panicking() {
            self.auditor.log.report_gap(self.start());
            self.auditor.request_round();
        }
    }
}

impl Drop for CallGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.is_finished {
            self.report_gap_if_panicking();
        }
        if let Some(flag) = self.flag {
            // This pairs with the load in `EventLog::collect_gap`.
            flag.store(false, Release);
        }
    }
}
