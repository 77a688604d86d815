//! Broken collections are caught while they run.

use std::thread;

use dittoq::audit::{Audited, Collection, Mode, Model, Recorder, Verdict, Violation};
use dittoq_check::{check, format};
use dittoq_testkit::mutants::{AlwaysEmpty, IgnoresCas, Loses, Swaps};

use crate::violation;

/// Puts and takes on several threads until the audit finds a violation.
fn run_until_violation<C: Collection<(u64, u8)>>(audited: &Audited<C>) -> Violation {
    let audit = audited.audit();
    let round = || {
        for _ in 0..50 {
            (0..3).for_each(|task| audited.put(task));
            (0..3).for_each(|_| _ = audited.take());
        }
    };
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..50_000).find_map(|_| (round(), violation(&audit)).1));
        }
    });
    violation(&audit).expect("the audit found no violation")
}

#[track_caller]
fn assert_confirmed(violation: &Violation, model: Model) {
    assert_eq!((violation.model(), violation.strategy()), (model, None));
    let history = format::read(violation.history().as_bytes()).unwrap();
    assert!(history.len() < 100, "{violation}");
    assert!(check(model, &history).unwrap().witness().is_some());
}

#[test]
fn each_mutant_is_caught_live_by_both_recorders() {
    for &recorder in Recorder::ALL {
        let audited = |model| Audited::builder("mutant", model).recorder(recorder);
        let (queue, stack) = (Model::QUEUE, Model::STACK);
        assert_confirmed(
            &run_until_violation(&audited(queue).build(AlwaysEmpty)),
            queue,
        );
        assert_confirmed(
            &run_until_violation(&audited(queue).build(Loses::nth(100))),
            queue,
        );
        assert_confirmed(
            &run_until_violation(&audited(queue).build(Swaps::every(100))),
            queue,
        );
        assert_confirmed(
            &run_until_violation(&audited(stack).build(IgnoresCas::new())),
            stack,
        );
    }
}

#[test]
fn sampling_catches_a_fault_that_hits_one_task_in_a_thousand() {
    for &recorder in Recorder::ALL {
        let sampled = Audited::builder("rare", Model::QUEUE).audit(Mode::Sample);
        let sampled = sampled.recorder(recorder);
        let violation = run_until_violation(&sampled.clone().build(Loses::every(1000)));
        assert_confirmed(&violation, Model::QUEUE);
        assert_confirmed(
            &run_until_violation(&sampled.build(Swaps::every(1000))),
            Model::QUEUE,
        );
    }
}

#[test]
fn an_exact_contract_forbids_what_multiplicity_allows() {
    /// A collection that gives its one task to two takes that overlap.
    struct Duplicating(std::sync::Barrier);

    impl Collection<(u64, ())> for Duplicating {
        fn put(&self, _: (u64, ())) {}

        fn take(&self) -> Option<(u64, ())> {
            self.0.wait();
            Some((0, ()))
        }
    }

    for model in [Model::QUEUE, Model::QUEUE.exact()] {
        let queue =
            Audited::builder("duplicating", model).build(Duplicating(std::sync::Barrier::new(2)));
        queue.put(());
        thread::scope(|scope| (0..2).for_each(|_| drop(scope.spawn(|| queue.take()))));
        assert_eq!(violation(&queue.audit()).is_some(), model.is_exact());
    }
}

#[test]
fn a_violation_is_permanent_and_holds_nothing_of_the_tasks() {
    let queue = Audited::builder("private", Model::QUEUE).build(Swaps::nth(1));
    let pass = || {
        (0..2).for_each(|_| queue.put("secret"));
        assert_eq!([queue.take(), queue.take()], [Some("secret"); 2]);
    };
    pass();
    let violation = violation(&queue.audit()).unwrap();
    assert!(!format!("{violation} {violation:?} {}", violation.history()).contains("secret"));
    (0..100).for_each(|_| pass());
    assert_eq!(queue.audit().verdict(), Verdict::Violated(violation));
}
