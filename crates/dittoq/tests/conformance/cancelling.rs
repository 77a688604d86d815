//! Dropping a future halfway.

use std::time::Duration;

use dittoq::{Receiver, Sender};
use futures::StreamExt;
use futures::future::join_all;
use tokio::task::yield_now;
use tokio::time::sleep;

use crate::support::*;

const TICK: Duration = Duration::from_millis(1);

#[test]
fn cancelled_recv_passes_its_wakeup_on() {
    on_each(|strategy| {
        for receive in RECEIVES {
            // Whichever of the two the channel wakes first, one of these cases cancels it.
            for cancelled in 0..2 {
                let (tx, rx) = bounded(strategy, 4);
                let mut receivers = vec![rx; 2];
                let waiting = receivers.iter_mut().map(|rx| Manual::parked(receive(rx)));
                let mut waiting: Vec<_> = waiting.collect();
                fill(&tx, [7]);
                waiting.remove(cancelled);
                assert_eq!(finish_all(waiting), [Some(7)]);
            }
        }
    });
}

#[test]
fn a_receiver_woken_and_then_dropped_leaves_the_task_to_another() {
    on_each(|strategy| {
        for receive in RECEIVES {
            let (tx, rx) = bounded(strategy, 4);
            let park = |mut rx| Manual::parked(async move { receive(&mut rx).await });
            let mut waiting = Vec::from_iter(vec![rx; 4].into_iter().map(park));
            fill(&tx, [7]);
            while waiting.len() > 1 {
                let woken = waiting.iter().position(Manual::is_woken);
                waiting.remove(woken.expect("nobody is woken for the task"));
            }
            assert_eq!(finish_all(waiting), [Some(7)]);
        }
    });
}

#[test]
fn a_recv_cancelled_earlier_swallows_no_wakeup() {
    on_each(|strategy| {
        for abandoned in RECEIVES {
            for receive in RECEIVES {
                let (tx, mut rx) = bounded(strategy, 1);
                let [mut before, mut after] = [rx.clone(), rx.clone()];
                drop(Manual::parked(abandoned(&mut before)));
                let waiting = Manual::parked(receive(&mut rx));
                drop(Manual::parked(abandoned(&mut after)));
                fill(&tx, [7]);
                assert_eq!(waiting.finish(), Some(7));
            }
        }
    });
}

#[test]
fn cancelled_send_has_sent_nothing_and_passes_its_wakeup_on() {
    on_each(|strategy| {
        for send in SENDS {
            for (cancelled, other) in [(0, 1), (1, 0)] {
                let (tx, mut rx) = bounded(strategy, 1);
                fill(&tx, [9]);
                let mut waiting = Vec::from([0, 1].map(|id| Manual::parked(send(&tx, id))));
                assert_eq!(rx.try_recv(), Ok(9));
                waiting.remove(cancelled);
                assert_eq!(finish_all(waiting), [true]);
                assert_eq!(drain(&mut rx), [other]);
                assert_eq!(counts(tx.stats()), [2, 2, 0, 0]);
            }
        }
    });
}

#[test]
fn a_future_that_is_never_polled_does_nothing() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 2);
        fill(&tx, [1]);
        SENDS.iter().for_each(|send| drop(send(&tx, 2)));
        RECEIVES.iter().for_each(|receive| drop(receive(&mut rx)));
        fill(&tx, [3]);
        assert_eq!(sorted(drain(&mut rx)), [1, 3]);
    });
}

/// Waits for none, one or two ticks, so that tasks and timers often fall due together.
async fn dawdle(random: &mut fastrand::Rng) {
    if let ticks @ 1..=2 = random.u32(..6) {
        sleep(TICK * ticks).await;
    }
}

#[test]
fn recv_raced_against_a_timer_a_million_times_loses_nothing() {
    on_each_paused(|strategy| async move {
        let (tx, rx) = bounded(strategy, 4);
        let races = scaled(strategy, 1_000_000) / 2;
        let race = |mut rx: Receiver<u64>| async move {
            let (mut got, mut timeouts) = (Vec::new(), 0);
            for _ in 0..races {
                tokio::select! {
                    task = rx.recv() => got.push(task.unwrap()),
                    () = sleep(TICK) => timeouts += 1,
                }
            }
            assert!(timeouts > races / 20 && got.len() as u64 > races / 20);
            got
        };
        let receivers = join_all([(); 2].map(|()| tokio::spawn(race(rx.clone()))));
        let sender = tokio::spawn(async move {
            let (mut random, mut sent) = (fastrand::Rng::with_seed(1), 0);
            while tx.send(sent).await.is_ok() {
                sent += 1;
                dawdle(&mut random).await;
            }
            sent
        });
        let mut logs: Vec<_> = receivers.await.into_iter().map(Result::unwrap).collect();
        rx.close();
        logs.push(rx.collect().await);
        assert_arrived(strategy, 0..sender.await.unwrap(), &logs);
    });
}

#[test]
fn send_raced_against_a_timer_a_million_times_sends_only_when_it_wins() {
    on_each_paused(|strategy| async move {
        let (tx, mut rx) = bounded(strategy, 1);
        let load = Load::new(2, 1, scaled(strategy, 1_000_000));
        let race = |ids, tx: Sender<u64>| async move {
            let mut accepted = Vec::new();
            for id in ids {
                tokio::select! {
                    sent = tx.send(id) => accepted.push(sent.map(|()| id).unwrap()),
                    () = sleep(TICK) => {}
                }
            }
            accepted
        };
        let senders = join_all(load.shares().map(|ids| tokio::spawn(race(ids, tx.clone()))));
        drop(tx);
        let (mut random, mut got) = (fastrand::Rng::with_seed(2), Vec::new());
        while let Some(id) = rx.recv().await {
            got.push(id);
            dawdle(&mut random).await;
        }
        assert!((load.tasks / 20..load.tasks * 19 / 20).contains(&(got.len() as u64)));
        let accepted = senders.await.into_iter().flat_map(Result::unwrap);
        assert_arrived(strategy, accepted, &[got]);
    });
}

/// The ends that never cancel park for good if a cancelled one swallows their wake-up.
#[test]
fn cancelling_on_other_threads_strands_nobody() {
    on_each_parallel(|strategy| async move {
        let (tx, rx) = bounded(strategy, 1);
        let load = Load::new(4, 4, 4000);
        let senders = load.shares().enumerate().map(|(index, ids)| {
            let (tx, fickle) = (tx.clone(), index % 2 == 0);
            tokio::spawn(async move {
                let mut accepted = Vec::new();
                for id in ids {
                    tokio::select! {
                        sent = SENDS[id as usize % 4](&tx, id) => accepted.extend(sent.then_some(id)),
                        () = yield_now(), if fickle => {}
                    }
                }
                accepted
            })
        });
        let senders = join_all(senders);
        drop(tx);
        let receivers = (0..load.receivers).map(|index| {
            let (mut rx, fickle) = (rx.clone(), index % 2 == 0);
            tokio::spawn(async move {
                let mut got = Vec::new();
                for receive in RECEIVES.iter().cycle() {
                    tokio::select! {
                        task = receive(&mut rx) => match task {
                            Some(id) => got.push(id),
                            None => break,
                        },
                        () = yield_now(), if fickle => if fastrand::u8(..) == 0 { break },
                    }
                }
                got
            })
        });
        let logs = Vec::from_iter(join_all(receivers).await.into_iter().map(Result::unwrap));
        let accepted = senders.await.into_iter().flat_map(Result::unwrap);
        assert_arrived(strategy, accepted, &logs);
    });
}
