//! Tests of an auditor that has fallen behind. They bring that about by holding its checker's lock.

use std::collections::VecDeque;
use std::sync::{Barrier, Mutex};
use std::thread;

use dittoq_check::Model;
use dittoq_core::Collection;
use dittoq_testkit::mutants::Loses;

use super::auditor::Auditor;
use super::call::TakeHandle;
use super::collection::Audited;
use super::event_log::Event;
use super::handle::Audit;
use super::settings::{Mode, Recorder};
use super::subhistory::Subhistory;
use super::verdict::Verdict;

/// This is more calls than may wait in the log.
const OVERLOAD: u64 = 40_000;

#[test]
fn a_stalled_auditor_skips_and_counts_and_never_blocks_the_channel() {
    for &recorder in Recorder::ALL {
        let name = format!("stalled-{recorder}");
        let channel = crate::channel(&name).audit(Mode::Full).recorder(recorder);
        let (tx, mut rx) = channel.build::<u64>().unwrap();
        let audit = rx.audit().unwrap();
        let mut pass = |tasks| {
            for task in 0..tasks {
                tx.try_send(task).unwrap();
                assert_eq!(rx.try_recv(), Ok(task));
            }
        };

        let checker = audit.0.checker.lock().unwrap();
        pass(OVERLOAD);
        drop(checker);
        let stalled = audit.counts();
        assert_eq!(stalled.operations + stalled.skipped, 2 * OVERLOAD);
        assert!(stalled.operations > 0 && stalled.skipped > 0, "{stalled:?}");
        let labels = format!("channel=\"{name}\",strategy=\"set-array\"");
        let line = format!(
            "dittoq_audit_skipped_total{{{labels}}} {}\n",
            stalled.skipped
        );
        assert!(crate::metrics::render().contains(&line));

        pass(100);
        assert_eq!(audit.counts().operations, stalled.operations + 200);
        assert_eq!(audit.counts().skipped, stalled.skipped);
        assert_eq!(audit.verdict(), Verdict::PresumedCorrect);
    }
}

#[test]
fn faults_before_and_after_an_overload_are_caught() {
    for lost in [10, OVERLOAD + 10] {
        let queue = Audited::builder("overloaded", Model::QUEUE).build(Loses::nth(lost));
        let audit = queue.audit();
        let pass = |tasks| (0..tasks).for_each(|task| (queue.put(task), _ = queue.take()).0);

        let checker = audit.0.checker.lock().unwrap();
        pass(OVERLOAD);
        drop(checker);
        assert!(audit.counts().skipped > 0);
        pass(20);
        let Verdict::Violated(violation) = audit.verdict() else {
            panic!("the loss of task {lost} went unnoticed");
        };
        assert!(violation.reason().contains(&format!("alue {} ", lost - 1)));
    }
}

#[test]
fn a_receiver_that_polls_crowds_out_no_task() {
    let (tx, mut rx) = crate::channel("polled").audit(Mode::Full).build().unwrap();
    let audit = rx.audit().unwrap();
    let checker = audit.0.checker.lock().unwrap();
    (0..OVERLOAD).for_each(|_| assert!(rx.try_recv().is_err()));
    let skipped = audit.0.log.skipped();
    tx.try_send(1).unwrap();
    assert_eq!(rx.try_recv(), Ok(1));
    assert!(skipped > 0 && audit.0.log.skipped() == skipped);
    drop(checker);
}

/// A correct queue whose takes wait twice at a barrier, after they have removed their task.
struct Slow<'a>(Mutex<VecDeque<(u64, ())>>, &'a Barrier);

impl Collection<(u64, ())> for Slow<'_> {
    fn put(&self, task: (u64, ())) {
        self.0.lock().unwrap().push_back(task);
    }

    fn take(&self) -> Option<(u64, ())> {
        let task = self.0.lock().unwrap().pop_front()?;
        self.1.wait();
        self.1.wait();
        Some(task)
    }
}

#[test]
fn takes_in_flight_are_pending_and_not_missing_even_with_no_shard_left() {
    for &recorder in Recorder::ALL {
        let shards = Auditor::new("", Mode::Full, recorder).log.shard_count();
        for takers in [1, shards + 3] {
            let barrier = Barrier::new(takers + 1);
            let queue = Audited::builder("slow", Model::QUEUE.exact()).recorder(recorder);
            let queue = queue.build(Slow(Mutex::default(), &barrier));
            (0..takers).for_each(|_| queue.put(()));
            let meanwhile = thread::scope(|scope| {
                (0..takers).for_each(|_| drop(scope.spawn(|| queue.take())));
                barrier.wait();
                let meanwhile = (queue.take(), queue.audit().verdict());
                barrier.wait();
                meanwhile
            });
            assert_eq!(meanwhile, (None, Verdict::PresumedCorrect));
            assert_eq!(queue.take(), None);
            assert_eq!(queue.audit().verdict(), Verdict::PresumedCorrect);
            assert!(takers == 1 || queue.audit().counts().skipped >= 3);
        }
    }
}

#[test]
fn a_call_that_ends_during_a_round_is_checked_in_the_next() {
    let contract = crate::Strategy::LockFree.into();
    let mut subhistory = Subhistory::from_the_start();
    let invented = Event {
        contract,
        shard: 0,
        is_put: false,
        ids: 7..8,
        start: 0,
        end: 0,
    };
    subhistory.add(invented);
    assert!(subhistory.check(0).is_none() && !subhistory.is_fully_checked());
    assert!(subhistory.check(1).is_some());
}

#[test]
fn a_thread_that_is_always_in_a_call_does_not_hold_the_audit_back() {
    let auditor = Auditor::new("busy", Mode::Full, Recorder::Counter);
    let (audit, mut receiver) = (Audit::new(auditor.clone()), TakeHandle::new(&auditor));
    let mut checked = 0;
    for _ in 0..10 {
        let call = receiver.begin_take();
        checked = audit.counts().operations;
        call.took(crate::Strategy::LockFree.into(), 0..0);
    }
    assert!(checked >= 8, "{checked}");
}
