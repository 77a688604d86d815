//! Duplicates happen, are counted exactly, and can be told apart by their holders.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{iter, thread};

use dittoq::{Receiver, Strategy, TrySendError};
use futures::executor::block_on;

use crate::support::*;

/// Plain data whose `clone` waits until two receivers are inside it.
#[derive(Debug)]
struct BarrierOnClone(&'static AtomicU64);

impl Clone for BarrierOnClone {
    fn clone(&self) -> Self {
        self.0.fetch_add(1, SeqCst);
        let start = Instant::now();
        while self.0.load(SeqCst) < 2 {
            assert!(
                start.elapsed() < Duration::from_secs(30),
                "nobody else came"
            );
            thread::yield_now();
        }
        Self(self.0)
    }
}

/// Plain data whose `clone` gives the core away now and then, so that receives often overlap even
/// on a machine that has few cores to spare.
struct Slow(u64);

impl Clone for Slow {
    fn clone(&self) -> Self {
        if self.0.is_multiple_of(64) {
            thread::sleep(Duration::from_micros(1));
        }
        Self(self.0)
    }
}

impl Task for Slow {
    fn new(id: u64) -> Self {
        Self(id)
    }

    fn id(&self) -> u64 {
        self.0
    }
}

/// Runs `receive` on a thread for each of `count` clones of `rx`.
fn at_once<T: Clone + Send + Sync + 'static, R: Send>(
    rx: &Receiver<T>,
    count: usize,
    receive: impl Fn(Receiver<T>) -> R + Sync,
) -> Vec<R> {
    thread::scope(|scope| {
        let clones = iter::repeat_n(rx.clone(), count);
        let threads = Vec::from_iter(clones.map(|rx| scope.spawn(|| receive(rx))));
        threads.into_iter().map(|one| one.join().unwrap()).collect()
    })
}

#[test]
fn a_forced_duplicate_shows_in_the_counter_and_frees_one_place() {
    static INSIDE: AtomicU64 = AtomicU64::new(0);
    on([Strategy::SetArray, Strategy::SetQueue], |strategy| {
        INSIDE.store(0, SeqCst);
        let (tx, rx) = bounded(strategy, 1);
        fill(&tx, [BarrierOnClone(&INSIDE)]);
        assert_eq!(at_once(&rx, 2, |mut rx| rx.try_recv().is_ok()), [true; 2]);
        assert_eq!(counts(rx.stats()), [1, 2, 1, 0]);
        fill(&tx, [BarrierOnClone(&INSIDE)]);
        assert!(matches!(
            tx.try_send(BarrierOnClone(&INSIDE)),
            Err(TrySendError::Full(_))
        ));
    });
}

#[test]
fn set_array_gives_the_loser_of_a_race_the_next_task_if_there_is_one() {
    static INSIDE: AtomicU64 = AtomicU64::new(0);
    let (tx, rx) = bounded(Strategy::SetArray, 2);
    fill(&tx, [BarrierOnClone(&INSIDE), BarrierOnClone(&INSIDE)]);
    assert_eq!(at_once(&rx, 2, |mut rx| rx.try_recv().is_ok()), [true; 2]);
    assert_eq!(counts(rx.stats()), [2, 2, 0, 0]);
}

async fn count_under_load<T: Task + Clone + Sync>(strategy: Strategy, capacity: usize) -> u64 {
    let load = Load::new(4, 7, 12_000);
    let (tx, rx) = bounded::<T>(strategy, capacity);
    let seen = assert_arrived(strategy, 0..load.tasks, &load.run(tx, &rx).await);
    assert_eq!(counts(rx.stats()), [load.tasks, load.tasks + seen, seen, 0]);
    seen
}

#[test]
fn under_load_the_counter_equals_the_duplicates_that_receivers_saw() {
    on_each_parallel(|strategy| async move {
        count_under_load::<u64>(strategy, 16).await;
        count_under_load::<String>(strategy, 1024).await;
        let mut seen = count_under_load::<Slow>(strategy, 1024).await;
        // Comparing zero with zero would show little, so these two strategies run until there are
        // duplicates.
        while seen == 0 && matches!(strategy, Strategy::SetArray | Strategy::SetQueue) {
            seen = count_under_load::<Slow>(strategy, 1).await;
        }
    });
}

#[test]
fn counters_never_fall_while_ends_come_and_go() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 64);
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut last = [0; 4];
                while !done.load(SeqCst) {
                    let next = counts(rx.stats());
                    assert!(
                        (0..3).all(|at| next[at] >= last[at]),
                        "{last:?}, then {next:?}"
                    );
                    assert!(next[3] <= next[0], "more waiting than were sent: {next:?}");
                    last = next;
                    thread::yield_now();
                }
            });
            scope.spawn(|| {
                (0..4000).for_each(|id| assert!(tx.clone().send_blocking(Slow(id)).is_ok()));
                tx.close();
            });
            let logs = at_once(&rx, 3, |rx| {
                Vec::from_iter(iter::from_fn(|| {
                    rx.clone().recv_blocking().map(|task| task.0)
                }))
            });
            done.store(true, SeqCst);
            let seen = assert_arrived(strategy, 0..4000, &logs);
            assert_eq!(counts(tx.stats()), [4000, 4000 + seen, seen, 0]);
        });
    });
}

#[test]
fn holders_of_one_task_share_its_id_and_exactly_one_wins_the_claim() {
    on_each(|strategy| {
        let (tx, rx) = unbounded(strategy);
        fill(&tx, (0..10_000).map(Slow));
        drop(tx);
        let logs = at_once(&rx, 4, |mut rx| {
            let deliveries = iter::from_fn(|| block_on(rx.recv_delivery()));
            Vec::from_iter(deliveries.map(|held| (held.id(), held.0, held.claim())))
        });
        let mut tasks = HashMap::new();
        for &(id, task, claimed) in logs.iter().flatten() {
            let (first, claims) = tasks.entry(id).or_insert((task, 0));
            assert_eq!(*first, task, "two tasks share id {id}");
            *claims += u32::from(claimed);
        }
        assert_eq!(
            sorted(tasks.values().map(|&(task, _)| task)),
            sorted(0..10_000)
        );
        assert!(tasks.values().all(|&(_, claims)| claims == 1));
    });
}

#[test]
fn receivers_that_take_turns_never_share_a_task() {
    on_each(|strategy| {
        let (tx, rx) = unbounded(strategy);
        fill(&tx, 0..5000);
        let turn = std::sync::Mutex::new(());
        let logs = at_once(&rx, 3, |mut rx| {
            Vec::from_iter(iter::from_fn(|| {
                let _turn = turn.lock().unwrap();
                rx.try_recv().ok()
            }))
        });
        assert_eq!(assert_arrived(strategy, 0..5000, &logs), 0);
    });
}
