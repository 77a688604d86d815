//! Busy loops yield, and parked ends get their turn.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures::future::join_all;
use tokio::task::yield_now;

use crate::support::*;

/// Far more calls than tokio's budget lets a task make without yielding.
const CALLS: u64 = 5000;

/// Whether a task that is ready on the same thread gets to run while `busy` does.
async fn lets_others_run(busy: impl Future<Output = ()>) -> bool {
    yield_now().await;
    let ran = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&ran);
    tokio::spawn(async move { flag.store(true, SeqCst) });
    busy.await;
    ran.load(SeqCst)
}

#[test]
fn a_loop_on_an_always_ready_channel_yields_to_tokio() {
    on_each_paused(|strategy| async move {
        let (tx, mut rx) = unbounded(strategy);
        for (way, (send, receive)) in SENDS.into_iter().zip(RECEIVES).enumerate() {
            let sending = async {
                for id in 0..CALLS {
                    assert!(send(&tx, id).await);
                }
            };
            assert!(lets_others_run(sending).await, "way {way} to send");
            let receiving = async {
                for _ in 0..CALLS {
                    receive(&mut rx).await.unwrap();
                }
            };
            assert!(lets_others_run(receiving).await, "way {way} to receive");
        }
    });
}

#[test]
fn a_loop_on_a_closed_channel_yields_to_tokio() {
    on_each_paused(|strategy| async move {
        let (tx, mut rx) = unbounded::<u64>(strategy);
        tx.close();
        let sending = async {
            for id in 0..CALLS {
                assert!(tx.send(id).await.is_err());
            }
        };
        assert!(lets_others_run(sending).await);
        let receiving = async {
            for _ in 0..CALLS {
                assert_eq!(rx.recv().await, None);
            }
        };
        assert!(lets_others_run(receiving).await);
    });
}

#[test]
fn one_long_batch_yields_to_tokio() {
    on_each_paused(|strategy| async move {
        let (tx, _rx) = unbounded(strategy);
        let sending = async { tx.send_many(0..200_000_u64).await.unwrap() };
        assert!(lets_others_run(sending).await);
    });
}

#[test]
fn parked_receivers_take_turns_under_a_light_load() {
    on_each_paused(|strategy| async move {
        let (tx, rx) = bounded(strategy, 4);
        let count = |rx| tokio::spawn(futures::StreamExt::count(rx));
        let streams = join_all(vec![rx; 8].into_iter().map(count));
        let (to_loops, rx) = bounded(strategy, 4);
        let loops = join_all(vec![rx; 8].into_iter().map(|mut rx| {
            tokio::spawn(async move {
                let mut count = 0;
                while rx.recv().await.is_some() {
                    count += 1;
                }
                count
            })
        }));
        for id in 0..800_u64 {
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
            fill(&tx, [id]);
            fill(&to_loops, [id]);
        }
        drop((tx, to_loops));
        for (kind, shares) in [("loops", loops.await), ("streams", streams.await)] {
            let shares: Vec<usize> = shares.into_iter().map(Result::unwrap).collect();
            assert!(
                shares.iter().all(|&share| share >= 10),
                "{kind}: {shares:?}"
            );
        }
    });
}

#[test]
fn every_sender_gets_through_a_channel_that_others_keep_full() {
    async fn crowd(strategy: dittoq::Strategy) {
        let (tx, mut rx) = bounded(strategy, 4);
        for sender in 0..10 {
            let tx = tx.clone();
            tokio::spawn(
                async move { while SENDS[sender % SENDS.len()](&tx, sender as u64).await {} },
            );
        }
        let mut shares = [0; 10];
        // A starving sender makes this loop endless.
        while shares.iter().any(|&share| share < 20) {
            shares[rx.recv().await.unwrap() as usize] += 1;
        }
    }
    on_each_paused(crowd);
    on_each_parallel(crowd);
}

#[test]
fn freed_room_is_kept_for_the_sender_that_has_waited_longest() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [0_u64]);
        // The last way to send is through a sink, which may lose one turn.
        let ways = SENDS[..SENDS.len() - 1].iter().cycle();
        let sends = (1..=20)
            .zip(ways)
            .map(|(id, send)| Manual::parked(send(&tx, id)));
        let mut newcomers = Vec::new();
        for (id, send) in (0..).zip(Vec::from_iter(sends)) {
            assert_eq!(rx.try_recv(), Ok(id));
            assert!(tx.is_full());
            assert!(tx.try_send(99).is_err());
            newcomers.push(Manual::parked(tx.send(99)));
            assert!(send.finish());
        }
    });
}

#[test]
fn a_sender_that_is_polled_without_a_wakeup_keeps_its_place() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [0_u64]);
        let mut sends = [1, 2, 3].map(|id| Manual::parked(tx.send(id)));
        sends.iter_mut().rev().for_each(Manual::change_waker);
        for (id, send) in (0..).zip(sends) {
            assert_eq!(rx.try_recv(), Ok(id));
            send.finish().unwrap();
        }
    });
}
