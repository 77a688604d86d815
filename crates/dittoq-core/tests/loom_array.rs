//! Loom models of the array, with segments of two slots and a free list of two segments.

#![cfg(dittoq_loom)]

use dittoq_core::array::{Array, Flags, Sharing, TakeError, TakeOrder, Taker};
use loom::sync::Arc;
use loom::sync::atomic::Ordering::{AcqRel, Relaxed};
use loom::sync::atomic::{AtomicBool, AtomicUsize};
use loom::thread;

fn in_both_orders(scenario: fn(TakeOrder)) {
    with_preemptions(2, scenario);
}

/// The longest scenarios allow one preemption, since two would take a minute each.
fn with_preemptions(preemptions: usize, scenario: fn(TakeOrder)) {
    for order in [TakeOrder::Fifo, TakeOrder::PerRun] {
        let mut model = loom::model::Builder::new();
        model.preemption_bound.get_or_insert(preemptions);
        model.check(move || scenario(order));
    }
}

fn put<T>(array: &Array<T>, task: T) {
    let mut task = Some(task);
    if array.try_put(&mut task).is_err() {
        put_all(array, Vec::from_iter(task));
    }
}

fn put_all<T>(array: &Array<T>, tasks: Vec<T>) {
    let reservation = array.reserve(tasks.len() as u64, Flags::NONE, |_| u64::MAX);
    reservation.unwrap().fill(tasks.into_iter());
}

fn filled<T: Clone + Sync>(order: TakeOrder, tasks: impl IntoIterator<Item = T>) -> Arc<Array<T>> {
    let array = Array::with_multiplicity(order);
    tasks.into_iter().for_each(|task| put(&array, task));
    Arc::new(array)
}

fn retry_while_busy<R>(mut attempt: impl FnMut() -> Result<R, TakeError>) -> Option<R> {
    loop {
        match attempt() {
            Ok(answer) => return Some(answer),
            Err(TakeError::Empty(_)) => return None,
            Err(TakeError::Busy) => thread::yield_now(),
        }
    }
}

fn take<T>(taker: &mut Taker<T>) -> Option<T> {
    let mut task = None;
    retry_while_busy(|| taker.take(&mut task, Sharing::Allowed)).and(task)
}

/// A take that gives up where `take` would wait, which keeps a long model's search small.
fn try_take<T>(taker: &mut Taker<T>) -> Option<T> {
    let mut task = None;
    taker.take(&mut task, Sharing::Allowed).ok().and(task)
}

fn drain<T>(array: &Arc<Array<T>>) -> Vec<T> {
    let mut taker = Taker::new(array.clone());
    std::iter::from_fn(|| take(&mut taker)).collect()
}

/// Runs `work` on a taker of its own, in a thread of its own.
fn spawn<T: Send + Sync + 'static, R: 'static>(
    array: &Arc<Array<T>>,
    work: impl FnOnce(&mut Taker<T>) -> R + 'static,
) -> thread::JoinHandle<R> {
    let mut taker = Taker::new(array.clone());
    thread::spawn(move || work(&mut taker))
}

#[test]
fn only_overlapping_takes_share_a_task_and_each_share_is_counted() {
    static SHARED: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
    in_both_orders(|order| {
        let array = filled(order, 0..3);
        let clock = Arc::new(AtomicUsize::new(0));
        let takers = [(); 2].map(|()| {
            let clock = clock.clone();
            spawn(&array, move |taker| {
                [(); 2].map(|()| {
                    let start = clock.fetch_add(1, AcqRel);
                    (take(taker), start, clock.fetch_add(1, AcqRel))
                })
            })
        });
        let takes: Vec<_> = takers.into_iter().flat_map(|t| t.join().unwrap()).collect();
        for (task, _, end) in takes.iter().filter(|take| take.0.is_some()) {
            assert!(!takes.iter().any(|later| later.0 == *task && later.1 > *end));
        }
        let mut tasks: Vec<_> = takes.iter().filter_map(|take| take.0).collect();
        tasks.extend(drain(&array));
        assert_eq!(array.duplicates(), tasks.len() as u64 - 3);
        SHARED.fetch_or(array.duplicates() > 0, AcqRel);
        tasks.sort();
        tasks.dedup();
        assert_eq!((tasks, array.taken()), (vec![0, 1, 2], 3));
    });
    assert!(SHARED.load(std::sync::atomic::Ordering::Acquire));
}

#[test]
fn an_owning_task_goes_to_one_taker_and_is_dropped_once() {
    in_both_orders(|order| {
        // Loom reports a leak or a second drop of its `Arc`.
        let array = filled(order, (0..4).map(Arc::new));
        let single = spawn(&array, |taker| *take(taker).unwrap());
        let mut batch = Vec::new();
        let mut taker = Taker::new(array.clone());
        retry_while_busy(|| taker.take_many(&mut batch, 2)).unwrap();
        let single = single.join().unwrap();
        assert!(batch.iter().all(|task| **task != single));
        assert_eq!(array.taken(), batch.len() as u64 + 1);
    });
}

#[test]
fn a_take_is_never_empty_after_a_put_has_returned() {
    in_both_orders(|order| {
        let array = filled(order, []);
        let other = array.clone();
        let slow = thread::spawn(move || put(&other, 1));
        put(&array, 2);
        let first = take(&mut Taker::new(array.clone())).unwrap();
        slow.join().unwrap();
        assert_eq!(drain(&array), [3 - first]);
    });
}

#[test]
fn a_batch_across_segments_stays_whole() {
    in_both_orders(|order| {
        let array = filled(order, []);
        let other = array.clone();
        let batch = thread::spawn(move || put_all(&other, vec![1, 2, 3, 4]));
        put(&array, 0);
        let mut tasks = Vec::from_iter(take(&mut Taker::new(array.clone())));
        batch.join().unwrap();
        tasks.extend(drain(&array));
        assert!(tasks == [0, 1, 2, 3, 4] || tasks == [1, 2, 3, 4, 0]);
    });
}

#[test]
fn a_segment_is_not_reused_under_a_slow_taker() {
    with_preemptions(1, |order| {
        let array = filled(order, 0..2);
        let slow = spawn(&array, try_take);
        let mut taker = Taker::new(array.clone());
        let mut tasks = Vec::new();
        for task in 2..6 {
            put(&array, task);
            tasks.extend(try_take(&mut taker));
        }
        tasks.extend(slow.join().unwrap());
        tasks.extend(drain(&array));
        tasks.sort();
        tasks.dedup();
        assert_eq!(tasks, Vec::from_iter(0..6));
    });
}

#[test]
fn a_pending_pin_keeps_a_segment_that_is_unlinked_meanwhile() {
    with_preemptions(1, |order| {
        let array = filled(order, 0..3);
        let mut taker = Taker::new(array.clone());
        assert_eq!([take(&mut taker), take(&mut taker)], [Some(0), Some(1)]);
        let counter = array.clone();
        let counter = thread::spawn(move || counter.taken());
        let pinning = spawn(&array, try_take);
        let last = try_take(&mut taker).or(pinning.join().unwrap());
        assert!((2..=3).contains(&counter.join().unwrap()));
        assert_eq!(last, Some(2));
    });
}

#[test]
fn segments_enter_the_free_list_while_a_put_pops_one() {
    with_preemptions(2, |order| {
        let array = filled(order, 0..5);
        let mut quick = Taker::new(array.clone());
        // Each of these takers holds the last pin on an exhausted segment.
        let slow = [0, 2].map(|first| {
            let mut slow = Taker::new(array.clone());
            assert_eq!(
                [take(&mut quick), take(&mut slow)],
                [first, first + 1].map(Some)
            );
            slow
        });
        assert_eq!(take(&mut quick), Some(4));
        let leaving = slow.map(|mut slow| thread::spawn(move || slow.unpin()));
        put_all(&array, vec![5, 6, 7]);
        leaving
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        assert_eq!(drain(&array), [5, 6, 7]);
    });
}

fn single_taker<T>(order: TakeOrder, tasks: impl IntoIterator<Item = T>) -> Taker<T> {
    let taker = Taker::first(Array::exact(order));
    tasks.into_iter().for_each(|task| put(taker.array(), task));
    taker
}

#[test]
fn a_taker_uses_plain_stores_only_while_it_is_the_only_one() {
    static PLAIN_AGAIN: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
    in_both_orders(|order| {
        let mut taker = single_taker(order, (0..4).map(Arc::new));
        let mut tasks = Vec::from_iter(take(&mut taker));
        assert!(taker.array().takes_use_plain_stores());
        let mut second = taker.clone();
        let second = thread::spawn(move || take(&mut second));
        tasks.extend(std::iter::from_fn(|| take(&mut taker)));
        PLAIN_AGAIN.fetch_or(taker.array().takes_use_plain_stores(), Relaxed);
        tasks.extend(second.join().unwrap());
        tasks.sort_by_key(|task| **task);
        assert!(tasks.iter().map(|task| **task).eq(0..4));
    });
    assert!(PLAIN_AGAIN.load(Relaxed));
}

/// The first sleeper ends plain-store mode, perhaps during a take, and the second finds it ended.
#[test]
fn each_sleeper_sees_a_plain_take_or_is_seen_by_it() {
    in_both_orders(|order| {
        let mut taker = single_taker(order, 0..2);
        assert_eq!(take(&mut taker), Some(0));
        let (array, asleep) = (
            taker.array().clone(),
            Arc::new([false; 2].map(AtomicBool::new)),
        );
        let seen = asleep.clone();
        let taker = thread::spawn(move || {
            assert_eq!(take(&mut taker), Some(1));
            (seen.each_ref().map(|flag| flag.load(Relaxed)), taker)
        });
        let saw_take = asleep.each_ref().map(|flag| {
            flag.store(true, Relaxed);
            array.fence_against_takes();
            array.taken() == 2
        });
        let (was_seen, _taker) = taker.join().unwrap();
        assert!((0..2).all(|sleeper| saw_take[sleeper] || was_seen[sleeper]));
    });
}

/// Returns an array that holds the tasks 0 and 1, and whose tail is biased to this thread.
fn biased(order: TakeOrder) -> Arc<Array<u8>> {
    let array = filled(order, 0..2);
    assert!(array.tail().is_biased());
    array
}

#[test]
fn puts_by_the_owner_and_by_another_thread_never_share_a_position() {
    with_preemptions(2, |order| {
        let array = biased(order);
        let other = array.clone();
        let second = thread::spawn(move || put(&other, 2));
        put(&array, 3);
        second.join().unwrap();
        let mut tasks = drain(&array);
        tasks.sort();
        assert_eq!(tasks, [0, 1, 2, 3]);
    });
}

#[test]
fn a_flag_is_seen_by_the_owners_put_or_its_raiser_sees_the_put() {
    in_both_orders(|order| {
        let array = biased(order);
        let other = array.clone();
        let sleeper = thread::spawn(move || {
            other.tail().set_flags(Flags::WAKE, Flags::WAKE);
            other.tail().load().position()
        });
        let reservation = array.reserve(1, Flags::NONE, |_| u64::MAX).unwrap();
        let saw_flag = reservation.fill([2].into_iter()).word.has(Flags::WAKE);
        assert!(sleeper.join().unwrap() == 3 || saw_flag);
        let word = array.tail().load();
        assert!(word.has(Flags::WAKE) && word.position() == 3);
    });
}

/// The first owner may be anywhere in its put while a second thread gains the bias, and loses it.
#[test]
fn a_former_owner_spoils_nothing_for_the_next() {
    with_preemptions(2, |order| {
        let array = biased(order);
        let next = array.clone();
        let next = thread::spawn(move || (3..6).for_each(|task| put(&next, task)));
        put(&array, 2);
        array.tail().set_flags(Flags::WAKE, Flags::WAKE);
        next.join().unwrap();
        let word = array.tail().load();
        assert!(word.has(Flags::WAKE) && word.position() == 6);
    });
}
