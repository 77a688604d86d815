//! What the linked collections ask of the allocator. Its counts are the whole process's, so these
//! tests have a binary of their own and take turns.

#![cfg(not(dittoq_loom))]

use std::alloc::System;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread;

use dittoq_core::Collection;
use dittoq_core::queue::{LockFreeQueue, SetQueue};
use dittoq_core::stack::{EliminationStack, LockFreeStack, PhysicalSetStack, SetStack};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const MIB: isize = 1 << 20;

/// Large, so that little work makes much garbage.
type Bulky = [u8; 2048];
const BULKY: Bulky = [0; 2048];

fn my_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The counts are read one by one, so this retries until no free falls between them.
fn bytes_in_use() -> isize {
    loop {
        let (stats, later) = (ALLOCATOR.stats(), ALLOCATOR.stats());
        if ALLOCATOR.stats().bytes_allocated == stats.bytes_allocated {
            return stats.bytes_allocated as isize - later.bytes_deallocated as isize;
        }
    }
}

fn every_kind<T: Clone + Send + Sync + 'static>() -> [(&'static str, Box<dyn Collection<T>>); 6] {
    [
        ("set queue", Box::new(SetQueue::new())),
        ("lock-free queue", Box::new(LockFreeQueue::new())),
        ("set stack", Box::new(SetStack::new())),
        ("physical set stack", Box::new(PhysicalSetStack::new())),
        ("lock-free stack", Box::new(LockFreeStack::new())),
        ("elimination stack", Box::new(EliminationStack::new())),
    ]
}

fn pairs<T: Copy>(collection: &dyn Collection<T>, task: T, count: usize) {
    for _ in 0..count {
        collection.put(task);
        collection.take_held();
    }
}

/// Runs `work` while another thread is stopped inside a take, and so is pinned.
fn with_the_epoch_stalled(work: impl FnOnce()) {
    // Never dropped, because dropping a collection frees the garbage.
    static QUEUE: LazyLock<SetQueue<Stall>> = LazyLock::new(SetQueue::new);
    static STEP: Barrier = Barrier::new(2);

    struct Stall;

    impl Clone for Stall {
        fn clone(&self) -> Self {
            STEP.wait();
            STEP.wait();
            Self
        }
    }

    QUEUE.put(Stall);
    thread::scope(|scope| {
        let stalled = scope.spawn(|| QUEUE.take().is_some());
        STEP.wait();
        work();
        STEP.wait();
        assert!(stalled.join().unwrap());
    });
}

#[test]
fn a_steady_flow_reuses_its_nodes_and_a_lone_holder_allocates_nothing() {
    let _turn = my_turn();
    for (name, collection) in every_kind() {
        pairs(&*collection, 0u64, 5_000);
        let before = ALLOCATOR.stats().allocations;
        pairs(&*collection, 0u64, 20_000);
        let allocations = ALLOCATOR.stats().allocations - before;
        assert!(allocations < 20_000 / 40, "{name}: {allocations}");
    }
}

#[test]
fn memory_is_given_back_after_a_burst() {
    let _turn = my_turn();
    for (name, collection) in every_kind() {
        let before = bytes_in_use();
        (0..10_000).for_each(|_| collection.put(BULKY));
        assert!(bytes_in_use() - before > 18 * MIB);
        (0..10_000).for_each(|_| assert!(collection.take().is_some()));
        let kept = bytes_in_use() - before;
        assert!(kept < MIB, "{name} kept {kept} bytes");
    }
}

/// Each round a put lands within a take, and buries its node. No take ever finds the stack empty.
#[test]
fn nodes_buried_in_a_set_stack_do_not_pile_up() {
    static STACK: LazyLock<SetStack<Burier>> = LazyLock::new(SetStack::new);

    struct Burier(bool, Bulky);

    impl Clone for Burier {
        fn clone(&self) -> Self {
            if self.0 {
                STACK.put(Self(false, BULKY));
            }
            Self(self.0, self.1)
        }
    }

    let _turn = my_turn();
    let before = bytes_in_use();
    for _ in 0..2_000 {
        STACK.put(Burier(true, BULKY));
        let taken = [(); 2].map(|()| STACK.take().map(|task| task.0));
        assert_eq!(taken, [Some(true), Some(false)]);
    }
    let kept = bytes_in_use() - before;
    assert!(kept < MIB, "{kept} bytes");
}

#[test]
fn garbage_from_a_stall_is_freed_by_the_take_that_finds_nothing() {
    let _turn = my_turn();
    for (name, collection) in every_kind() {
        let before = bytes_in_use();
        with_the_epoch_stalled(|| pairs(&*collection, BULKY, 1_500));
        assert!(bytes_in_use() - before > 2 * MIB);
        assert!(collection.take().is_none());
        let kept = bytes_in_use() - before;
        assert!(kept < MIB, "{name} kept {kept} bytes");
    }
}

#[test]
fn a_thread_that_stays_pinned_blocks_nobody() {
    let _turn = my_turn();
    let stack = LockFreeStack::new();
    let before = bytes_in_use();
    with_the_epoch_stalled(|| pairs(&stack, BULKY, 2_300));
    assert!(
        bytes_in_use() - before > 4 * MIB,
        "the limit was not reached"
    );
    drop(stack);
    assert!(bytes_in_use() - before < MIB);
}

#[test]
fn garbage_stays_bounded_with_more_threads_than_cores() {
    let _turn = my_turn();
    let threads = 16.max(2 * thread::available_parallelism().unwrap().get());
    for (name, collection) in every_kind() {
        let before = bytes_in_use();
        let (peak, done) = (AtomicUsize::new(0), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    peak.fetch_max((bytes_in_use() - before).max(0) as usize, Relaxed);
                    thread::sleep(std::time::Duration::from_millis(1));
                }
            });
            // 200 MiB of nodes pass through in all.
            let work = || pairs(&*collection, BULKY, 100_000 / threads);
            let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
            let finished: Vec<_> = workers.into_iter().map(|worker| worker.join()).collect();
            done.store(true, Relaxed);
            assert!(finished.iter().all(Result::is_ok));
        });
        let peak = peak.into_inner() as isize / MIB;
        println!("{name}: {peak} MiB at the peak");
        assert!(peak < 24 + threads as isize, "{name}: {peak} MiB");
    }
}

#[test]
fn collections_and_threads_that_come_and_go_leave_nothing() {
    let _turn = my_turn();
    let before = bytes_in_use();
    for _ in 0..300 {
        let visit = || {
            every_kind()
                .iter()
                .for_each(|(_, new)| pairs(&**new, BULKY, 3))
        };
        thread::spawn(visit).join().unwrap();
    }
    let kept = bytes_in_use() - before;
    assert!(kept < MIB, "{kept} bytes");
}
