//! What a channel promises about memory, on every member of `Strategy::ALL`.
//!
//! The allocator counts for the whole process, so these tests have a binary of their own, and take
//! turns.

#![cfg(not(dittoq_loom))]

#[path = "conformance/support/each.rs"]
mod each;

use std::alloc::System;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

use dittoq::{Receiver, Sender, Strategy};
use futures::FutureExt;
use futures::executor::block_on;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use each::{bounded, on, on_each, scaled, unbounded};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Room for spare segments, nodes that epochs have yet to free, and the test harness itself.
const SLACK: i64 = 256 << 10;

fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn live_bytes() -> i64 {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated as i64 - stats.bytes_deallocated as i64
}

fn allocations() -> usize {
    let stats = ALLOCATOR.stats();
    stats.allocations + stats.reallocations
}

/// The bytes in use when a test begins.
struct Baseline(i64);

impl Baseline {
    /// Gives every test the same start, whichever ran before it. A burst fills the process's store
    /// of spare nodes, which would otherwise count as growth. Then epochs are run on, so that
    /// earlier garbage cannot hide growth by being freed.
    fn new() -> Self {
        let (tx, mut rx) = unbounded(Strategy::LockFree);
        fill(&tx, 30_000);
        while rx.try_recv().is_ok() {}
        loop {
            let before = live_bytes();
            pass(&tx, &mut rx, 2000);
            if live_bytes() > before - SLACK / 8 {
                return Self(live_bytes());
            }
        }
    }

    fn growth(&self) -> i64 {
        live_bytes() - self.0
    }

    #[track_caller]
    fn assert_flat(&self, when: &str) {
        let growth = self.growth();
        assert!(
            growth <= SLACK,
            "{} KiB more are in use {when}",
            growth >> 10
        );
    }
}

fn fill(tx: &Sender<u64>, tasks: u64) {
    (0..tasks).for_each(|id| tx.try_send(id).unwrap());
}

/// Sends and receives that many tasks, one at a time.
fn pass(tx: &Sender<u64>, rx: &mut Receiver<u64>, tasks: u64) {
    for id in 0..tasks {
        tx.try_send(id).unwrap();
        assert_eq!(rx.try_recv(), Ok(id));
    }
}

#[test]
fn set_array_allocates_nothing_in_the_steady_state() {
    async fn flow(tx: &Sender<u64>, [one, other]: &mut [Receiver<u64>; 2], rounds: u64) {
        let send = async {
            for _ in 0..rounds {
                tx.send(0).await.unwrap();
                tx.reserve().await.unwrap().send(1);
                tx.send_many(2..32).await.unwrap();
            }
        };
        let mut batch = Vec::with_capacity(30);
        let receive = async {
            for _ in 0..rounds {
                one.recv().await.unwrap();
                assert!(other.recv_delivery().await.unwrap().claim());
                while let wanted @ 1.. = 30 - batch.len() {
                    one.recv_many(&mut batch, wanted).await;
                }
                batch.clear();
            }
        };
        tokio::join!(send, receive);
    }

    let _turn = alone();
    on([Strategy::SetArray], |strategy| {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap();
        for capacity in [16, 1024] {
            let (tx, rx) = bounded(strategy, capacity);
            let mut receivers = [rx.clone(), rx];
            runtime.block_on(flow(&tx, &mut receivers, 1000));
            let before = allocations();
            runtime.block_on(flow(&tx, &mut receivers, 16_000));
            // The harness may start a test meanwhile. One allocation a segment would be hundreds.
            let made = allocations() - before;
            assert!(
                made < 64,
                "{made} allocations for 512,000 tasks at capacity {capacity}"
            );
        }
    });
}

#[test]
fn a_huge_capacity_allocates_nothing_up_front() {
    let _turn = alone();
    on_each(|strategy| {
        let baseline = Baseline::new();
        for capacity in [10_000_000, usize::MAX] {
            let (tx, mut rx) = bounded(strategy, capacity);
            pass(&tx, &mut rx, 1);
            baseline.assert_flat("for one task");
        }
    });
}

#[test]
fn a_channel_dropped_with_ten_million_tasks_inside_frees_them_without_recursion() {
    let _turn = alone();
    on_each(|strategy| {
        let baseline = Baseline::new();
        let (tx, rx) = unbounded(strategy);
        let tasks = scaled(strategy, 10_000_000);
        block_on(tx.send_many(0..tasks)).unwrap();
        let each = baseline.growth() as u64 / tasks;
        let most = if strategy == Strategy::SetArray {
            24
        } else {
            u64::MAX
        };
        assert!((8..=most).contains(&each), "{each} bytes a task");
        let small = thread::Builder::new().stack_size(128 << 10);
        small.spawn(|| drop((tx, rx))).unwrap().join().unwrap();
        baseline.assert_flat("after the drop");
    });
}

#[test]
fn memory_is_given_back_after_a_burst() {
    let _turn = alone();
    on_each(|strategy| {
        let baseline = Baseline::new();
        let (tx, mut rx) = unbounded(strategy);
        fill(&tx, 100_000);
        assert!(baseline.growth() > 2 * SLACK);
        while rx.try_recv().is_ok() {}
        baseline.assert_flat("once drained");
        fill(&tx, 100_000);
        tx.close();
        while block_on(rx.recv_many(&mut Vec::new(), 5000)) > 0 {}
        baseline.assert_flat("once drained in batches");
    });
}

#[test]
fn receivers_that_stand_by_hold_nothing_back() {
    let _turn = alone();
    on_each(|strategy| {
        let baseline = Baseline::new();
        let (tx, mut rx) = unbounded(strategy);
        let mut busy = rx.clone();
        pass(&tx, &mut busy, 1);
        // Each goes idle at a different place in the stream of tasks.
        let mut idle = vec![rx.clone(); 40];
        for (index, idle) in idle.iter_mut().enumerate() {
            pass(&tx, idle, 1);
            if index % 2 == 0 {
                assert!(idle.try_recv().is_err());
            } else {
                assert!(block_on(tokio::task::unconstrained(async {
                    let mut waiting = std::pin::pin!(idle.recv());
                    (0..100).all(|_| waiting.as_mut().now_or_never().is_none())
                })));
            }
            pass(&tx, &mut rx, 2500);
        }
        baseline.assert_flat("with receivers standing by");
    });
}

#[test]
fn a_parked_receiver_holds_no_epoch_guard() {
    let _turn = alone();
    on_each(|strategy| {
        let baseline = Baseline::new();
        let (quiet_tx, mut quiet_rx) = unbounded(strategy);
        pass(&quiet_tx, &mut quiet_rx, 10);
        let mut blocking = quiet_rx.clone();
        thread::scope(|scope| {
            scope.spawn(|| blocking.recv_blocking());
            scope.spawn(|| block_on(quiet_rx.recv()));
            let (tx, mut rx) = unbounded(Strategy::LockFree);
            pass(&tx, &mut rx, 30_000);
            // A thread on its way to park may hold a guard for a while; a parked one never lets go.
            let freed = (0..200).any(|_| {
                thread::yield_now();
                pass(&tx, &mut rx, 5000);
                baseline.growth() <= SLACK
            });
            drop(quiet_tx);
            assert!(freed, "another channel's garbage is never freed");
        });
    });
}

#[test]
fn garbage_stays_bounded_with_more_threads_than_cores() {
    const TASK: usize = 2048;
    const EACH: usize = 4000;
    let _turn = alone();
    on_each(|strategy| {
        let pairs = thread::available_parallelism().map_or(4, |cores| cores.get().max(4));
        let baseline = Baseline::new();
        let (tx, rx) = bounded(strategy, 256);
        let late_samples = thread::scope(|scope| {
            let senders = vec![tx; pairs].into_iter().map(|tx| {
                let baseline = &baseline;
                scope.spawn(move || {
                    let samples = (0..EACH).map(|_| {
                        tx.send_blocking([0_u8; TASK]).unwrap();
                        baseline.growth()
                    });
                    samples.skip(EACH / 2).min().unwrap()
                })
            });
            let senders: Vec<_> = senders.collect();
            for mut rx in vec![rx; pairs] {
                scope.spawn(move || while rx.recv_blocking().is_some() {});
            }
            Vec::from_iter(senders.into_iter().map(|sender| sender.join().unwrap()))
        });
        // A thread descheduled under a guard makes a peak, which passes; a leak never comes down.
        // The last sender's second half lies past the middle of the run, or else is long.
        let floor = late_samples.into_iter().max().unwrap();
        let traffic = (pairs * EACH * TASK) as i64;
        assert!(
            floor < traffic / 3,
            "{floor} bytes stayed in use, of {traffic} sent"
        );
    });
}

#[test]
fn a_hundred_thousand_channels_made_and_dropped_leave_nothing() {
    let _turn = alone();
    on_each(|strategy| {
        let baseline = Baseline::new();
        for index in 0..scaled(strategy, 100_000) {
            let builder = dittoq::channel(format!("short-lived-{}", index % 4));
            let (tx, mut rx) = builder.strategy(strategy).build().unwrap();
            pass(&tx, &mut rx, 1);
            fill(&tx, 1);
        }
        baseline.assert_flat("after the last has gone");
    });
}

#[test]
fn a_hundred_thousand_ends_cloned_parked_and_dropped_leave_nothing() {
    let _turn = alone();
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 1);
        let baseline = Baseline::new();
        for _ in 0..scaled(strategy, 100_000) {
            let (tx, mut rx) = (tx.clone(), rx.clone());
            assert!(rx.recv().now_or_never().is_none());
            assert!(futures::StreamExt::next(&mut rx).now_or_never().is_none());
            fill(&tx, 1);
            assert!(tx.send(1).now_or_never().is_none());
            assert!(tx.closed().now_or_never().is_none());
            assert_eq!(rx.try_recv(), Ok(0));
        }
        baseline.assert_flat("after the last clone has gone");
    });
}

#[test]
fn swapping_strategies_leaves_nothing() {
    let _turn = alone();
    let baseline = Baseline::new();
    let (tx, mut rx) = bounded(Strategy::default(), 4);
    let _bystanders = (tx.clone(), rx.clone());
    for &strategy in Strategy::ALL.iter().cycle().take(5000) {
        tx.set_strategy(strategy);
        pass(&tx, &mut rx, 2);
    }
    baseline.assert_flat("after 5,000 swaps");
}

#[cfg(feature = "pipeline")]
#[test]
fn abandoned_submits_do_not_pile_up_behind_a_key() {
    let _turn = alone();
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().build().unwrap().block_on(async {
        let hang = |_: u64| std::future::pending::<Result<(), _>>();
        let pipeline = dittoq::Pipeline::new(&dittoq::Config::default()).key(|n: &u64| *n);
        let pipeline = pipeline.stage("hang", hang).start().unwrap();
        let baseline = Baseline::new();
        while pipeline.stats().accepted < 20_000 {
            assert!(pipeline.input().submit(1).now_or_never().is_none());
            tokio::task::yield_now().await;
        }
        baseline.assert_flat("after 20,000 callers gave up");
    });
}
