//! The recorded runs that the real collections pass catch every mutant, with a short witness.

use dittoq_check::{Call, Counter, Model, Monitor, Witness, check, search};
use dittoq_core::Collection;
use dittoq_testkit::mutants::{AlwaysEmpty, IgnoresCas, Loses, Swaps};

use crate::histories::{MAX_ROUNDS, record};

/// The witness must fail by itself, in the exhaustive search too.
#[track_caller]
fn assert_short_and_sufficient(model: Model, witness: &Witness<Call<u64>, Option<u64>>) {
    let operations = witness.operations();
    assert!(operations.len() <= 8, "{witness}");
    assert!(search(&model, operations).witness().is_some(), "{witness}");
}

/// Runs fresh mutants until five are caught. The model allows duplicates, which excuses the most.
fn is_caught<C: Collection<Box<u64>>>(model: Model, make: impl Fn() -> C) {
    let verdicts = (0..MAX_ROUNDS).map(|seed| check(model, &record(&make(), seed)).unwrap());
    let mut witnesses = verdicts.filter_map(|verdict| verdict.witness().cloned());
    for _ in 0..5 {
        let witness = witnesses.next().expect("the mutant went unnoticed");
        assert_short_and_sufficient(model, &witness);
    }
}

#[test]
fn a_stack_that_ignores_its_compare_and_swap_is_caught() {
    is_caught(Model::STACK, IgnoresCas::new);
}

#[test]
fn a_queue_that_always_answers_empty_is_caught() {
    is_caught(Model::QUEUE, || AlwaysEmpty);
}

#[test]
fn a_queue_that_loses_one_task_is_caught() {
    is_caught(Model::QUEUE, || Loses::nth(1000));
}

#[test]
fn a_queue_that_swaps_two_tasks_is_caught() {
    is_caught(Model::QUEUE, || Swaps::nth(500));
}

/// The set stack passes the same schedule, in `a_put_during_a_take_causes_no_later_duplicate`.
#[test]
fn ignoring_a_race_lost_to_a_put_gives_the_task_again_later() {
    let stack = IgnoresCas::new();
    let monitor = Monitor::new(Model::STACK, Counter::new(2));
    let [mut taker, mut putter] = [(); 2].map(|()| monitor.join().unwrap());
    putter.put(1, |task| stack.put(task));
    let first = taker.take(|| stack.take_around(|| putter.put(2, |task| stack.put(task))));
    let later = [(); 2].map(|()| taker.take(|| stack.take()));
    assert_eq!((first, later), (Some(1), [Some(2), Some(1)]));
    assert_short_and_sufficient(Model::STACK, monitor.verdict().witness().unwrap());
}

#[test]
fn ignoring_a_race_lost_to_a_take_is_only_a_duplicate() {
    let stack = IgnoresCas::new();
    let monitor = Monitor::new(Model::STACK, Counter::new(2));
    let [mut slow, mut fast] = [(); 2].map(|()| monitor.join().unwrap());
    slow.put(1, |task| stack.put(task));
    let overtake = || assert_eq!(fast.take(|| stack.take()), Some(1));
    assert_eq!(slow.take(|| stack.take_around(overtake)), Some(1));
    assert_eq!(slow.take(|| stack.take()), None);
    assert!(monitor.verdict().holds());
}
