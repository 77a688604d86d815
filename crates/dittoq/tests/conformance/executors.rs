//! Threads, tokio and other executors, alone and mixed.

use std::{iter, thread};

use dittoq::{Receiver, Sender};
use futures::StreamExt;
use futures::executor::{LocalPool, block_on};
use futures::task::LocalSpawnExt;

use crate::support::*;

const TASKS: u64 = 3000;

async fn send_all(tx: Sender<u64>, ids: std::ops::Range<u64>) {
    for id in ids {
        tx.send(id).await.unwrap();
    }
}

fn send_all_blocking(tx: Sender<u64>, ids: std::ops::Range<u64>) {
    ids.for_each(|id| tx.send_blocking(id).unwrap());
}

async fn receive_all(mut rx: Receiver<u64>) -> Vec<u64> {
    let mut got = Vec::new();
    while let Some(id) = rx.recv().await {
        got.push(id);
    }
    got
}

fn receive_all_blocking(mut rx: Receiver<u64>) -> Vec<u64> {
    iter::from_fn(|| rx.recv_blocking()).collect()
}

#[test]
fn threads_and_tokio_work_on_either_end() {
    on_each(|strategy| {
        let runtime = parallel_runtime();
        for (threads_send, threads_receive) in [(true, false), (false, true), (true, true)] {
            let (tx, rx) = bounded(strategy, 8);
            for (ids, tx) in Load::new(3, 3, TASKS).shares().zip(vec![tx; 3]) {
                if threads_send {
                    thread::spawn(|| send_all_blocking(tx, ids));
                } else {
                    runtime.spawn(send_all(tx, ids));
                }
            }
            let receivers = [rx.clone(), rx.clone(), rx].map(|rx| {
                if threads_receive {
                    runtime.spawn_blocking(|| receive_all_blocking(rx))
                } else {
                    runtime.spawn(receive_all(rx))
                }
            });
            let logs = receivers.map(|receiver| block_on(receiver).unwrap());
            assert_arrived(strategy, 0..TASKS, &logs);
        }
    });
}

#[test]
fn a_current_thread_runtime_carries_a_crowd_with_no_duplicate() {
    on_each_paused(|strategy| async move {
        let (tx, rx) = bounded::<u64>(strategy, 4);
        let logs = Load::new(8, 8, TASKS).run(tx, &rx).await;
        assert_eq!(assert_arrived(strategy, 0..TASKS, &logs), 0);
    });
}

#[test]
fn a_channel_joins_tokio_to_another_executor() {
    on_each(|strategy| {
        let (there_tx, there_rx) = bounded(strategy, 2);
        let (back_tx, back_rx) = bounded(strategy, 2);
        let runtime = parallel_runtime();
        runtime.spawn(there_rx.map(Ok).forward(back_tx.into_sink()));
        let mut pool = LocalPool::new();
        pool.spawner()
            .spawn_local(send_all(there_tx, 0..TASKS))
            .unwrap();
        assert_arrived(strategy, 0..TASKS, &[pool.run_until(receive_all(back_rx))]);
    });
}

#[test]
fn a_reply_to_each_request_wakes_the_asker_every_time() {
    on_each(|strategy| {
        let (ask, mut asked) = bounded(strategy, 1);
        let (answer, mut answered) = bounded(strategy, 1);
        thread::spawn(move || {
            while let Some(id) = block_on(asked.recv()) {
                block_on(answer.send(id)).unwrap();
            }
        });
        for id in 0..1000_u64 {
            ask.send_blocking(id).unwrap();
            assert_eq!(answered.recv_blocking(), Some(id));
        }
    });
}

/// tokio's budget never refills in a call that blocks, so such a call must not wait for it.
#[test]
fn blocking_calls_that_need_not_wait_finish_inside_a_tokio_task() {
    on_each_parallel(|strategy| async move {
        let (tx, rx) = unbounded(strategy);
        let task = tokio::spawn(async move {
            tokio::task::block_in_place(|| send_all_blocking(tx, 0..TASKS));
            tokio::task::block_in_place(|| receive_all_blocking(rx))
        });
        assert_in_order(strategy, &task.await.unwrap(), 0..TASKS);
    });
}

#[test]
fn a_runtime_shut_down_midway_leaves_its_tasks_to_the_other_receivers() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 4);
        let (seen_tx, seen) = std::sync::mpsc::channel();
        let runtime = parallel_runtime();
        for (receiver, mut rx) in vec![rx.clone(); 6].into_iter().enumerate() {
            let seen_tx = seen_tx.clone();
            runtime.spawn(async move {
                while let Some(id) = rx.recv().await {
                    seen_tx.send((receiver, id)).unwrap();
                }
            });
        }
        drop(seen_tx);
        thread::spawn(|| send_all_blocking(tx, 0..TASKS));
        let early: Vec<_> = seen.iter().take(200).collect();
        let survivor = thread::spawn(|| receive_all_blocking(rx));
        drop(runtime);
        let mut logs = vec![Vec::new(); 6];
        for (receiver, id) in early.into_iter().chain(seen) {
            logs[receiver].push(id);
        }
        logs.push(survivor.join().unwrap());
        assert_arrived(strategy, 0..TASKS, &logs);
    });
}

#[test]
fn a_runtime_shut_down_midway_ends_the_channel_that_it_sent_on() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 4);
        let runtime = parallel_runtime();
        runtime.spawn(send_all(tx, 0..u64::MAX));
        let early = iter::from_fn(|| rx.recv_blocking()).take(200).collect();
        runtime.shutdown_background();
        let logs = [early, receive_all_blocking(rx.clone())];
        assert_arrived(strategy, 0..rx.stats().sent, &logs);
    });
}

#[test]
fn an_end_may_be_used_and_dropped_while_its_thread_exits() {
    struct Farewell(Sender<u64>, Receiver<u64>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            let id = self.1.recv_blocking().unwrap();
            self.0.send_blocking(id + 1).unwrap();
        }
    }
    thread_local!(static LAST: std::cell::OnceCell<Farewell> = const { std::cell::OnceCell::new() });

    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        let farewell = Farewell(tx.clone(), rx.clone());
        let thread = thread::spawn(move || {
            // Set before the channel first runs here, so that it outlasts the channel's own locals.
            LAST.with(|last| assert!(last.set(farewell).is_ok()));
            tx.send_blocking(1).unwrap();
        });
        thread.join().unwrap();
        assert_eq!(drain(&mut rx), [2]);
    });
}
