//! A bound is exact, and permits count against it.

use std::sync::Barrier;
use std::thread;

use dittoq::Strategy::{SetQueue, SetStack, SetStackPhysical};
use dittoq::{Strategy, TrySendError};

use crate::support::*;

#[test]
fn a_channel_holds_exactly_its_capacity() {
    on_each(|strategy| {
        for capacity in [1, 2, 3, 31, 32, 33, 1000, 1024, 1025] {
            let (tx, mut rx) = bounded(strategy, capacity);
            for _ in 0..3 {
                fill(&tx, 0..capacity as u64);
                assert_eq!(tx.try_send(7), Err(TrySendError::Full(7)));
                rx.try_recv().unwrap();
                fill(&tx, [8]);
                assert_eq!(tx.try_send(9), Err(TrySendError::Full(9)));
                assert_eq!(drain(&mut rx).len(), capacity);
            }
        }
    });
}

#[test]
fn a_capacity_of_zero_is_refused_by_name() {
    let builder = dittoq::channel("thumbnails").strategy(Strategy::default());
    let error = builder.capacity(0).build::<u64>().unwrap_err().to_string();
    assert!(
        error.contains("thumbnails") && error.contains("capacity"),
        "{error}"
    );
}

#[test]
fn the_largest_capacities_work() {
    on_each(|strategy| {
        for capacity in [1 << 31, usize::MAX / 2, usize::MAX - 1, usize::MAX] {
            let (tx, mut rx) = bounded(strategy, capacity);
            assert_eq!(tx.max_capacity().limit(), Some(capacity));
            for _ in 0..2 {
                fill(&tx, 0..2000);
                assert_eq!(drain(&mut rx).len(), 2000);
            }
        }
    });
}

#[test]
fn racing_senders_get_exactly_the_capacity_between_them() {
    on_each(|strategy| {
        for _ in 0..10 {
            let (tx, rx) = bounded(strategy, 1500);
            let start = Barrier::new(4);
            let race = || {
                start.wait();
                (0_u64..).take_while(|&id| tx.try_send(id).is_ok()).count()
            };
            let accepted: usize = thread::scope(|scope| {
                let senders = [(); 4].map(|()| scope.spawn(race));
                senders.map(|sender| sender.join().unwrap()).iter().sum()
            });
            assert_eq!([accepted, rx.len()], [1500; 2]);
        }
    });
}

#[test]
fn a_channel_with_room_is_never_called_full() {
    on_each(|strategy| {
        // Each thread sends only after it has claimed a task, so four never overflow. But a place
        // is free only once every receive of its task has returned. Where deliveries are shared,
        // each of the other three threads may still be receiving a task that has been claimed.
        let shares = matches!(strategy, SetQueue | SetStack | SetStackPhysical);
        let places = if shares { 4 + 3 } else { 4 };
        let (tx, rx) = bounded(strategy, places);
        thread::scope(|scope| {
            for mut rx in vec![rx; 4] {
                let tx = &tx;
                scope.spawn(move || {
                    for id in 0..3000_u64 {
                        let sent = tx.try_send(id);
                        if sent.is_err() {
                            tx.close();
                        }
                        assert_eq!(sent, Ok(()));
                        let mut next = || futures::executor::block_on(rx.recv_delivery());
                        while next().is_some_and(|delivery| !delivery.claim()) {}
                    }
                });
            }
        });
    });
}

#[test]
fn a_permit_holds_room_and_is_no_task() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 2);
        let permit = tx.try_reserve().unwrap();
        fill(&tx, [1_u64]);
        assert_eq!(tx.try_send(2), Err(TrySendError::Full(2)));
        assert!(matches!(tx.try_reserve(), Err(TrySendError::Full(()))));
        assert_eq!(counts(tx.stats()), [1, 0, 0, 1]);
        assert_eq!(drain(&mut rx), [1], "a permit holds no later task up");
        permit.send(3);
        assert_eq!(drain(&mut rx), [3]);
    });
}

#[test]
fn an_unused_permit_gives_its_room_to_a_parked_sender() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        let permit = tx.try_reserve().unwrap();
        let sending = Manual::parked(tx.send(1_u64));
        drop(permit);
        assert_eq!(sending.finish(), Ok(()));
        let reserving = Manual::parked(tx.reserve());
        assert_eq!(rx.try_recv(), Ok(1));
        reserving.finish().unwrap().send(2);
        assert_eq!(drain(&mut rx), [2]);
    });
}

#[test]
fn capacity_one_serves_64_senders_and_64_receivers_while_one_never_polls() {
    on_each_parallel(|strategy| async move {
        let (tx, mut rx) = bounded::<u64>(strategy, 1);
        fill(&tx, [0]);
        rx.try_recv().unwrap();
        let mut idle = rx.clone();
        let _never_polled = idle.recv();
        let logs = Load::new(64, 63, 3200).run(tx, &rx).await;
        assert_arrived(strategy, 0..3200, &logs);
    });
}

#[test]
fn capacity_one_flows_past_ends_that_parked_and_are_never_polled_again() {
    on_each_parallel(|strategy| async move {
        let (tx, mut rx) = bounded::<u64>(strategy, 1);
        let (stalled_tx, mut stalled_rx, spare) = (tx.clone(), rx.clone(), rx.clone());
        let _receiving = Manual::parked(stalled_rx.recv());
        fill(&tx, [0]);
        let _sending = Manual::parked(stalled_tx.send(9999));
        rx.try_recv().unwrap();
        // The stalled sender keeps the channel open, so it is closed once everything is in.
        tokio::spawn(async move {
            let mut ticks = tokio::time::interval(std::time::Duration::from_millis(1));
            while rx.stats().sent <= 3200 {
                ticks.tick().await;
            }
            rx.close();
        });
        let logs = Load::new(64, 63, 3200).run(tx, &spare).await;
        assert_arrived(strategy, 0..3200, &logs);
    });
}
