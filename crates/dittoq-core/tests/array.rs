//! Tests of the array on real threads, with segments of their full size.

#![cfg(not(dittoq_loom))]

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use dittoq_core::array::{
    Array, Flags, Sharing, TakeError, TakeOrder, Taker, use_plain_stores_at_any_speed,
};

const ORDERS: [TakeOrder; 2] = [TakeOrder::Fifo, TakeOrder::PerRun];

fn put_all<T>(array: &Array<T>, tasks: Vec<T>) {
    let reservation = array.reserve(tasks.len() as u64, Flags::NONE, |_| u64::MAX);
    reservation.unwrap().fill(tasks.into_iter());
}

fn take<T>(taker: &mut Taker<T>) -> Result<T, TakeError> {
    let mut task = None;
    taker.take(&mut task, Sharing::Allowed)?;
    Ok(task.unwrap())
}

/// Sends numbers from four threads to four others, singly and in batches, and counts arrivals.
fn stress<T: Clone + Send + Sync>(order: TakeOrder, make: fn(usize) -> T, id: fn(&T) -> usize) {
    const EACH: usize = 30_000;
    use_plain_stores_at_any_speed();
    let array = &Arc::new(Array::with_multiplicity(order));
    let arrivals = &Vec::from_iter((0..4 * EACH).map(|_| AtomicUsize::new(0)));
    thread::scope(|scope| {
        for (thread, batch) in [1, 1, 24, 1500].into_iter().enumerate() {
            scope.spawn(move || {
                for start in (thread * EACH..(thread + 1) * EACH).step_by(batch) {
                    let mut task = Some(make(start));
                    if array.try_put(&mut task).is_err() {
                        put_all(array, Vec::from_iter(task));
                    }
                    if batch > 1 {
                        put_all(array, (start + 1..start + batch).map(make).collect());
                    }
                }
            });
            scope.spawn(move || {
                let mut taker = Taker::new(Arc::clone(array));
                let mut tasks = Vec::new();
                loop {
                    let outcome = match batch {
                        1 => take(&mut taker).map(|task| tasks.push(task)),
                        _ => taker.take_many(&mut tasks, batch).map(drop),
                    };
                    for task in tasks.drain(..) {
                        arrivals[id(&task)].fetch_add(1, SeqCst);
                    }
                    match outcome {
                        Ok(()) => {}
                        Err(TakeError::Empty(put)) if put == arrivals.len() as u64 => break,
                        Err(_) => {
                            taker.unpin();
                            thread::yield_now();
                        }
                    }
                }
            });
        }
    });
    assert!(arrivals.iter().all(|count| count.load(SeqCst) > 0));
    let delivered: usize = arrivals.iter().map(|count| count.load(SeqCst)).sum();
    assert_eq!(array.taken(), arrivals.len() as u64);
    assert_eq!(array.taken() + array.duplicates(), delivered as u64);
    assert!(array.duplicates() == 0 || !std::mem::needs_drop::<T>());
}

#[test]
fn stress_loses_nothing_and_counts_every_duplicate() {
    for order in ORDERS {
        stress(order, |id| id, |id| *id);
        stress(order, Box::new, |id| **id);
    }
}

#[test]
fn a_taker_shares_no_task_with_clones_that_come_and_go() {
    const TASKS: usize = 100_000;
    use_plain_stores_at_any_speed();
    for order in ORDERS {
        let mut taker = Taker::first(Array::exact(order));
        put_all(taker.array(), Vec::from_iter((0..TASKS).map(Box::new)));
        let some = |taker: &mut Taker<_>| Vec::from_iter((0..1000).flat_map(|_| take(taker)));
        let (mut tasks, mut was_plain) = (Vec::new(), false);
        while taker.array().taken() < TASKS as u64 {
            tasks.extend(some(&mut taker));
            was_plain |= taker.array().takes_use_plain_stores();
            let mut second = taker.clone();
            assert!(!taker.array().takes_use_plain_stores());
            let second = thread::spawn(move || some(&mut second));
            tasks.extend(some(&mut taker));
            tasks.extend(second.join().unwrap());
        }
        assert_eq!(was_plain, cfg!(target_os = "linux"));
        tasks.sort_unstable();
        assert!(tasks.into_iter().map(|task| *task).eq(0..TASKS));
    }
}

#[test]
fn dropping_the_array_drops_exactly_the_tasks_left() {
    for order in ORDERS {
        let task = Arc::new(());
        let array = Arc::new(Array::with_multiplicity(order));
        put_all(&array, vec![Arc::clone(&task); 2000]);
        let mut takers = [(); 3].map(|()| Taker::new(Arc::clone(&array)));
        let taken: Vec<_> = (0..700)
            .map(|turn| take(&mut takers[turn % 3]).unwrap())
            .collect();
        drop((takers, array));
        assert_eq!(Arc::strong_count(&task), 1 + taken.len());
    }
}

#[test]
fn a_task_in_a_stalled_run_is_overtaken_by_480_at_most() {
    let array = Arc::new(Array::with_multiplicity(TakeOrder::PerRun));
    let [mut stalled, mut busy] = [(); 2].map(|()| Taker::new(Arc::clone(&array)));
    // These fill the segments that are shorter than the longest.
    put_all(&array, vec![0; 32 + 64 + 128 + 256]);
    while take(&mut busy).is_ok() {}
    put_all(&array, Vec::from_iter(0..2000));
    assert_eq!(take(&mut stalled), Ok(0));
    let taken = std::iter::from_fn(|| take(&mut busy).ok());
    assert!(taken.eq((32..512).chain(1..32).chain(512..2000)));
}

#[test]
fn a_single_taker_that_unpins_between_bursts_keeps_their_order() {
    for order in ORDERS {
        let mut taker = Taker::first(Array::with_multiplicity(order));
        for start in (0..3000).step_by(100) {
            let burst = Vec::from_iter(start..start + 100);
            put_all(taker.array(), burst.clone());
            let taken = Vec::from_iter(std::iter::from_fn(|| take(&mut taker).ok()));
            assert_eq!(taken, burst, "{order:?}");
            taker.unpin();
        }
    }
}
