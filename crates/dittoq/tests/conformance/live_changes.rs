//! `set_strategy` and `set_capacity` on a live channel.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use dittoq::{Capacity, Receiver, Strategy, TryRecvError, TrySendError};

use crate::support::*;

fn limit(tasks: usize) -> Capacity {
    Capacity::bounded(tasks).unwrap()
}

fn others(strategy: Strategy) -> impl Iterator<Item = Strategy> {
    let all = Strategy::ALL.iter().copied();
    all.filter(move |&other| other != strategy)
}

#[test]
fn tasks_sent_before_a_swap_are_received_before_those_sent_after() {
    on_each(|from| {
        for to in others(from) {
            let (tx, mut rx) = unbounded(from);
            fill(&tx, 0..50);
            rx.set_strategy(to);
            assert_eq!([tx.strategy(), rx.strategy()], [to; 2]);
            fill(&tx, 50..100);
            let third = others(from).find(|&third| third != to).unwrap();
            tx.set_strategy(third);
            now(tx.send_many(100..150)).unwrap();
            assert_eq!(counts(tx.stats()), [150, 0, 0, 150]);
            let got = drain(&mut rx);
            assert_in_order(from, &got[..50], 0..50);
            assert_in_order(to, &got[50..100], 50..100);
            assert_in_order(third, &got[100..], 100..150);
        }
    });
}

#[test]
fn a_return_to_a_strategy_takes_effect_once_its_old_tasks_are_received() {
    on_each(|from| {
        for to in others(from) {
            let (tx, mut rx) = unbounded(from);
            fill(&tx, 0..50);
            tx.set_strategy(to);
            tx.set_strategy(from);
            fill(&tx, 50..100);
            let mut got = Vec::from_iter((0..51).map(|_| rx.try_recv().unwrap()));
            fill(&tx, 100..150);
            got.extend(drain(&mut rx));
            assert_in_order(from, &got[..50], 0..50);
            assert_in_order(to, &got[50..100], 50..100);
            assert_in_order(from, &got[100..], 100..150);
        }
    });
}

#[test]
fn the_capacity_covers_tasks_and_permits_on_both_sides_of_a_swap() {
    on_each(|from| {
        for to in others(from) {
            let (tx, mut rx) = bounded(from, 4);
            fill(&tx, 0..2);
            let permit = tx.try_reserve().unwrap();
            tx.set_strategy(to);
            fill(&tx, [2]);
            assert_eq!(tx.try_send(9), Err(TrySendError::Full(9)));
            permit.send(3);
            let sending = Manual::parked(tx.send(4));
            let first = rx.try_recv().unwrap();
            assert_eq!(sending.finish(), Ok(()));
            assert_eq!(tx.try_send(9), Err(TrySendError::Full(9)));
            assert_arrived(from, 0..5, &[vec![first], drain(&mut rx)]);
        }
    });
}

#[test]
fn a_receiver_parked_before_a_swap_is_woken_after_it() {
    on_each(|from| {
        for to in others(from) {
            let (tx, mut rx) = bounded(from, 4);
            let mut waiting = Manual::parked(rx.recv());
            tx.set_strategy(to);
            assert!(waiting.resume().is_pending());
            fill(&tx, [1_u64]);
            assert_eq!(waiting.finish(), Some(1));
        }
    });
}

#[test]
fn a_live_change_does_not_reopen_a_closed_channel() {
    on_each(|from| {
        for to in others(from) {
            let (tx, mut rx) = bounded(from, 4);
            fill(&tx, [1_u64]);
            tx.close();
            tx.set_strategy(to);
            tx.set_capacity(Capacity::Unbounded);
            assert_eq!(tx.try_send(2), Err(TrySendError::Closed(2)));
            assert_eq!(rx.try_recv(), Ok(1));
            assert_eq!(rx.try_recv(), Err(TryRecvError::Disconnected));
        }
    });
}

#[test]
fn ids_stay_distinct_and_tasks_drop_once_across_swaps() {
    on_each(|from| {
        let counter = TaskCounter::default();
        let (tx, mut rx) = unbounded(from);
        let mut ids = HashSet::new();
        for to in others(from).flat_map(|other| [other, from]) {
            fill(&tx, (0..10).map(|id| counter.task(id)));
            tx.set_strategy(to);
            for _ in 0..7 {
                assert!(ids.insert(now(rx.recv_delivery()).unwrap().id()));
            }
        }
        assert_eq!(counter.alive(), rx.len() as i64);
        drop((tx, rx));
        assert_eq!(counter.alive(), 0);
    });
}

#[test]
fn a_receiver_that_sat_out_many_swaps_catches_up_or_drops() {
    on_each(|from| {
        let (tx, mut rx) = unbounded(from);
        let (mut late, unused) = (rx.clone(), rx.clone());
        for to in Strategy::ALL.iter().cycle().take(3000) {
            tx.set_strategy(*to);
            fill(&tx, [0_u64]);
            assert_eq!(rx.try_recv(), Ok(0));
        }
        fill(&tx, [1]);
        assert_eq!(late.try_recv(), Ok(1));
        // A small stack shows any recursion over what the swaps left behind.
        let small = thread::Builder::new().stack_size(128 << 10);
        small
            .spawn(|| drop((tx, rx, late, unused)))
            .unwrap()
            .join()
            .unwrap();
    });
}

#[test]
fn a_raised_capacity_lets_as_many_parked_senders_in() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 1);
        fill(&tx, [0_u64]);
        let park =
            |ids: std::ops::Range<u64>| Vec::from_iter(ids.map(|id| Manual::parked(tx.send(id))));
        let waiting = park(1..4);
        rx.set_capacity(limit(4));
        assert_eq!(finish_all(waiting), [Ok(()); 3]);
        let waiting = park(4..9);
        tx.set_capacity(Capacity::Unbounded);
        assert_eq!(finish_all(waiting), [Ok(()); 5]);
        assert_eq!((rx.max_capacity(), rx.len()), (Capacity::Unbounded, 9));
    });
}

#[test]
fn a_lowered_capacity_keeps_the_excess_and_binds_at_once() {
    on_each(|strategy| {
        for (tx, mut rx) in [bounded(strategy, 1000), unbounded(strategy)] {
            fill(&tx, 0..10_u64);
            let permit = tx.try_reserve().unwrap();
            rx.set_capacity(limit(3));
            permit.send(10);
            for _ in 0..9 {
                assert_eq!(tx.try_send(99), Err(TrySendError::Full(99)));
                rx.try_recv().unwrap();
            }
            fill(&tx, [11]);
            assert_eq!(tx.try_send(99), Err(TrySendError::Full(99)));
            assert_eq!(drain(&mut rx).len(), 3);
        }
    });
}

/// Keeps changing the channel, from `initial` to each other strategy and back, until told to stop.
fn keep_changing<T: Task>(rx: &Receiver<T>, initial: Strategy, seed: u64, stop: &AtomicBool) {
    let mut random = fastrand::Rng::with_seed(seed);
    let capacities = [limit(1), limit(7), limit(500), Capacity::Unbounded];
    let (mut last, mut turns) = (
        [0; 4],
        others(initial)
            .flat_map(|other| [other, initial])
            .collect::<Vec<_>>(),
    );
    random.shuffle(&mut turns);
    for &strategy in turns.iter().cycle().take_while(|_| !stop.load(SeqCst)) {
        rx.set_strategy(strategy);
        rx.set_capacity(capacities[random.usize(..4)]);
        let next = counts(rx.stats());
        assert!(
            (0..3).all(|at| next[at] >= last[at]),
            "{last:?}, then {next:?}"
        );
        last = next;
        thread::sleep(Duration::from_micros(200));
    }
}

async fn change_under_load<T: Task + Clone + Sync>(strategy: Strategy) {
    let load = Load::new(4, 5, 10_000);
    let (tx, rx) = bounded::<T>(strategy, 16);
    let stop = Arc::new(AtomicBool::new(false));
    let tuners = [1, 2].map(|seed| {
        let (rx, stop) = (rx.clone(), Arc::clone(&stop));
        thread::spawn(move || keep_changing(&rx, strategy, seed, &stop))
    });
    let logs = load.run(tx, &rx).await;
    stop.store(true, SeqCst);
    tuners.into_iter().for_each(|tuner| tuner.join().unwrap());
    // The channel ran on set strategies too, so duplicates are allowed whatever it began with.
    let seen = assert_arrived(Strategy::SetQueue, 0..load.tasks, &logs);
    assert_eq!(counts(rx.stats()), [load.tasks, load.tasks + seen, seen, 0]);
}

#[test]
fn live_changes_under_load_lose_nothing_and_keep_the_counts_exact() {
    on_each_parallel(|strategy| async move {
        change_under_load::<u64>(strategy).await;
        change_under_load::<String>(strategy).await;
    });
}
