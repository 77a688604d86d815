//! What snapshots allocate. The allocator's counts are global, so these tests have a process to
//! themselves and take turns in it.

#![cfg(not(dittoq_loom))]

use std::alloc::System;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use dittoq_core::snapshot::{
    Algorithm, CSnap, Linear, Rt, RtOpt, Snapshot, SweepLine, TOpt, Value,
};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const COMPONENTS: usize = 8;

fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn live_bytes() -> usize {
    let stats = ALLOCATOR.stats();
    stats
        .bytes_allocated
        .saturating_sub(stats.bytes_deallocated)
}

fn stays_flat<V: Value, A: Algorithm>(value: fn(usize) -> V) {
    // Scans alone leave the fewest pins to collect their garbage, and updates make the most of it.
    for updates in [0, COMPONENTS / 2] {
        let snapshot = Snapshot::<V, A>::new((0..COMPONENTS).map(value), 2);
        let mut scanner = snapshot.scanner().unwrap();
        let mut peak_over = |scans| {
            let after_scan = (0..scans).map(|scan| {
                let mut updater = snapshot.updater().unwrap();
                (0..updates).for_each(|i| updater.update((scan + i) % COMPONENTS, value(scan)));
                scanner.scan();
                live_bytes()
            });
            after_scan.max().unwrap()
        };
        let (early, late) = (peak_over(1500), peak_over(15_000));
        // Less than two bytes a scan, and room for a few of the collector's bags.
        assert!(
            late < early + 24 * 1024,
            "{} with {updates} updates a scan grew from {early} to {late} bytes",
            A::NAME
        );
    }
}

#[test]
fn memory_does_not_grow_with_the_number_of_scans() {
    fn check<A: Algorithm>() {
        stays_flat::<usize, A>(|n| n);
        stays_flat::<Arc<usize>, A>(Arc::new);
    }
    let _turn = take_turn();
    check::<Linear>();
    check::<TOpt>();
    check::<Rt>();
    check::<RtOpt>();
    check::<SweepLine>();
    check::<CSnap>();
}

/// Allocations in a thousand steps. The least of several tries, since the test harness and the
/// collector's leftovers allocate now and then.
fn allocations<A: Algorithm>(scan_too: bool) -> usize {
    let snapshot = Snapshot::<u64, A>::new([0; COMPONENTS], 1);
    let mut updater = snapshot.updater().unwrap();
    let mut scanner = snapshot.scanner().unwrap();
    let tries = (0..20).map(|_| {
        let before = ALLOCATOR.stats().allocations;
        for step in 0..1000 {
            updater.update(step % COMPONENTS, step as u64);
            if scan_too {
                scanner.scan();
            }
        }
        ALLOCATOR.stats().allocations - before
    });
    tries.min().unwrap()
}

#[test]
fn integers_cost_no_allocation_where_the_algorithm_allows() {
    let _turn = take_turn();
    assert_eq!(allocations::<Rt>(true), 0);
    assert_eq!(allocations::<RtOpt>(true), 0);
    assert_eq!(allocations::<TOpt>(false), 0);
    assert_eq!(allocations::<CSnap>(false), 0);
    // A row for each scan: the count does see allocations.
    assert!(allocations::<TOpt>(true) >= 1000);
}
