//! An audit's memory follows the tasks inside, and not the length of the history.

use std::alloc::System;

use dittoq::Strategy;
use dittoq::audit::Mode;
use dittoq_testkit::isolation::{eventually, isolated};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use crate::{assert_no_violation, scaled};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const MIB: usize = 1 << 20;

fn live_bytes() -> usize {
    let stats = ALLOCATOR.stats();
    stats
        .bytes_allocated
        .saturating_sub(stats.bytes_deallocated)
}

#[test]
fn ten_times_the_operations_take_the_same_memory() {
    isolated(&[], || {
        for strategy in [Strategy::WorkStealing, Strategy::SetStack] {
            let channel = dittoq::channel("long").strategy(strategy).audit(Mode::Full);
            let (tx, mut rx) = channel.build::<u64>().unwrap();
            let audit = rx.audit().unwrap();
            // In the stack, these stay at the bottom for good.
            (0..100).for_each(|task| tx.try_send(task).unwrap());
            let mut live_after = |rounds| {
                for _ in 0..rounds {
                    (0..500).for_each(|task| tx.try_send(task).unwrap());
                    (0..500).for_each(|_| assert!(rx.try_recv().is_ok()));
                    assert_eq!(audit.counts().skipped, 0);
                }
                live_bytes()
            };
            let (short, long) = (live_after(scaled(20)), live_after(scaled(180)));
            assert!(long < short + MIB / 2, "{strategy}: {short}, then {long}");
            assert_no_violation(Some(audit));
        }
    });
}

#[test]
fn a_backlog_beyond_the_cap_is_skipped_and_not_held() {
    isolated(&[], || {
        let channel = dittoq::channel("deep").unbounded().audit(Mode::Full);
        let (tx, mut rx) = channel.build::<()>().unwrap();
        let (audit, before, tasks) = (rx.audit().unwrap(), live_bytes(), 400_000);
        futures::executor::block_on(tx.send_many(vec![(); tasks])).unwrap();
        assert!(audit.counts().skipped > 300_000);
        assert!(live_bytes() - before < 16 * MIB);

        futures::executor::block_on(rx.recv_many(&mut Vec::new(), tasks));
        let counts = audit.counts();
        assert_eq!(counts.operations + counts.skipped, 2 * tasks as u64);
        assert_no_violation(Some(audit));
    });
}

#[test]
fn audits_and_receivers_that_are_gone_leave_nothing() {
    isolated(&[], || {
        let new = || {
            dittoq::channel("brief")
                .audit(Mode::Full)
                .build::<u8>()
                .unwrap()
        };
        let (tx, rx) = new();
        let before = live_bytes();
        (0..20_000).for_each(|_| drop(rx.clone()));
        for (tx, _rx) in (0..500).map(|_| new()) {
            tx.try_send(1).unwrap();
        }
        eventually(|| live_bytes() < before + MIB / 4);
        assert_no_violation(tx.audit());
    });
}
