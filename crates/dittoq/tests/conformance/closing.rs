//! Closing, by a call or by dropping the last end of a kind.

use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;
use std::{iter, thread};

use dittoq::{Receiver, SendError, SendTimeoutError, Sender, TryRecvError, TrySendError};
use futures::StreamExt;
use futures::executor::block_on;

use crate::support::*;

#[test]
fn a_closed_channel_drains_and_then_stays_ended() {
    type Way = fn(Sender<u64>, &mut Receiver<u64>) -> Option<Sender<u64>>;
    let ways: [Way; 3] = [
        |_, _| None,
        |tx, _| Some(tx).inspect(|tx| tx.close()),
        |tx, rx| Some(tx).inspect(|_| rx.close()),
    ];
    on_each(move |strategy| {
        for close in ways {
            let (tx, mut rx) = bounded(strategy, 8);
            fill(&tx, 0..5);
            let _sender = close(tx, &mut rx);
            assert!(rx.is_closed());
            let got: Vec<_> = iter::from_fn(|| now(rx.recv())).collect();
            assert_in_order(strategy, &got, 0..5);
            assert_eq!(rx.try_recv(), Err(TryRecvError::Disconnected));
            assert_eq!(now(rx.clone().recv()), None);
        }
    });
}

#[test]
fn a_send_on_a_closed_channel_hands_the_task_back() {
    on_each(|strategy| {
        // Closed is the answer whether or not there is room.
        for capacity in [1, 8] {
            let (tx, rx) = bounded(strategy, capacity);
            fill(&tx, [0_u64]);
            rx.close();
            assert_eq!(now(tx.send(1)), Err(SendError(1)));
            assert_eq!(tx.try_send(2), Err(TrySendError::Closed(2)));
            assert_eq!(tx.send_blocking(3), Err(SendError(3)));
            let timed = now(tx.send_timeout(4, Duration::ZERO));
            assert_eq!(timed, Err(SendTimeoutError::Closed(4)));
            assert!(now(tx.reserve()).is_err());
            assert!(matches!(tx.try_reserve(), Err(TrySendError::Closed(()))));
            assert_eq!(counts(tx.stats()), [1, 0, 0, 1]);
        }
    });
}

#[test]
fn only_the_last_sender_closes_and_it_wakes_every_receiver() {
    on_each(|strategy| {
        let (tx, rx) = unbounded::<u64>(strategy);
        let [mut a, mut b, mut c] = [rx.clone(), rx.clone(), rx];
        let mut waiting = vec![
            Manual::parked(a.recv()),
            Manual::parked(b.next()),
            Manual::parked(c.recv()),
        ];
        drop(tx.clone());
        assert!(waiting.iter_mut().all(|one| one.resume().is_pending()));
        drop(tx);
        assert_eq!(finish_all(waiting), [None; 3]);
    });
}

#[test]
fn only_the_last_receiver_closes_and_it_wakes_every_sender() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 1);
        fill(&tx, [0]);
        let mut waiting: Vec<_> = (1..4).map(|id| Manual::parked(tx.send(id))).collect();
        drop(rx.clone());
        assert!(waiting.iter_mut().all(|one| one.resume().is_pending()));
        drop(rx);
        let returned = finish_all(waiting).into_iter().map(|r| r.unwrap_err().0);
        assert_eq!(sorted(returned), [1, 2, 3]);
        assert!(tx.is_closed());
    });
}

#[test]
fn closed_waits_for_closing_and_takes_nobodys_wakeup() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [0_u64]);
        let mut watchers = vec![Manual::parked(tx.closed()), Manual::parked(tx.closed())];
        let sending = Manual::parked(tx.send(1));
        rx.try_recv().unwrap();
        assert_eq!(sending.finish(), Ok(()));
        assert!(watchers.iter_mut().all(|one| one.resume().is_pending()));
        drop(rx);
        finish_all(watchers);
        now(tx.closed());
    });
}

#[test]
fn a_permit_taken_before_close_still_delivers() {
    on_each(|strategy| {
        for (tx, mut rx) in [bounded(strategy, 2), unbounded(strategy)] {
            let [used, unused] = [(); 2].map(|()| tx.try_reserve().unwrap());
            rx.close();
            assert_eq!(rx.try_recv(), Err(TryRecvError::Empty));
            let first = Manual::parked(rx.recv());
            used.send(1_u64);
            assert_eq!(first.finish(), Some(1));
            let second = Manual::parked(rx.recv());
            drop(unused);
            assert_eq!(second.finish(), None);
        }
    });
}

#[test]
fn the_last_permit_of_a_closed_channel_releases_every_receiver() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 2);
        let permit = tx.try_reserve().unwrap();
        tx.close();
        let mut receivers = vec![rx; 3];
        let waiting = Vec::from_iter(receivers.iter_mut().map(|rx| Manual::parked(rx.recv())));
        permit.send(1);
        assert_eq!(sorted(finish_all(waiting).into_iter().flatten()), [1]);
    });
}

#[test]
fn a_weak_sender_keeps_nothing_open() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        let weak = tx.downgrade();
        let upgraded = weak.clone().upgrade().unwrap();
        drop(tx);
        fill(&upgraded, [1_u64]);
        assert_eq!(rx.try_recv(), Ok(1));
        let mut waiting = Manual::parked(rx.recv());
        drop(upgraded);
        assert_eq!(waiting.resume(), Poll::Ready(None));
        assert!(weak.upgrade().is_none());
    });
}

/// Sends new ids until the channel closes, and gives those that it accepted.
fn send_until_closed(tx: &Sender<u64>, next: &AtomicU64, style: usize) -> Vec<u64> {
    let mut accepted = Vec::new();
    loop {
        let id = next.fetch_add(3, Relaxed);
        let (count, refused) = match style {
            0 => (1, tx.send_blocking(id).map_or(1, |()| 0)),
            1 => (
                1,
                block_on(tx.reserve())
                    .map(|permit| permit.send(id))
                    .map_or(1, |()| 0),
            ),
            _ => (
                3,
                block_on(tx.send_many(id..id + 3)).map_or_else(|e| e.0.len(), |()| 0),
            ),
        };
        accepted.extend((id..).take(count - refused));
        if refused > 0 {
            return accepted;
        }
    }
}

#[test]
fn a_send_that_races_with_close_is_delivered_or_handed_back() {
    on_each(|strategy| {
        for round in 0..60 {
            let (tx, rx) = bounded(strategy, [1, 4, 200][round % 3]);
            let (tx, next) = (&tx, &AtomicU64::new(0));
            thread::scope(|scope| {
                let senders =
                    [0, 1, 2].map(|style| scope.spawn(move || send_until_closed(tx, next, style)));
                let receivers = [round, usize::MAX].map(|most_tasks| {
                    let mut rx = rx.clone();
                    scope.spawn(move || {
                        let got = iter::from_fn(|| rx.recv_blocking()).take(most_tasks);
                        let mut got: Vec<_> = got.collect();
                        rx.close();
                        got.extend(iter::from_fn(|| rx.recv_blocking()));
                        got
                    })
                });
                let accepted = senders.map(|sender| sender.join().unwrap()).concat();
                let logs = receivers.map(|receiver| receiver.join().unwrap());
                assert_eq!(tx.stats().sent, accepted.len() as u64);
                assert_arrived(strategy, accepted, &logs);
            });
        }
    });
}

#[test]
fn a_task_sent_just_before_the_last_sender_drops_arrives() {
    on_each_parallel(|strategy| async move {
        for _ in 0..500 {
            let (tx, rx) = bounded::<u64>(strategy, 2);
            let logs = Load::new(2, 3, 2).run(tx, &rx).await;
            assert_arrived(strategy, 0..2, &logs);
        }
    });
}

#[test]
fn an_upgrade_that_races_with_the_last_drop_can_send_or_fails() {
    on_each(|strategy| {
        for _ in 0..100 {
            let (tx, mut rx) = unbounded(strategy);
            let (weak, start) = (tx.downgrade(), &Barrier::new(2));
            let sent = thread::scope(|scope| {
                scope.spawn(move || {
                    start.wait();
                    drop(tx);
                });
                start.wait();
                let send = |&id: &u64| weak.upgrade().map(|tx| fill(&tx, [id])).is_some();
                (0..300).take_while(send).count()
            });
            assert_eq!(iter::from_fn(|| now(rx.recv())).count(), sent);
        }
    });
}
