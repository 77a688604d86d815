//! Calls with a time limit.

use std::time::Duration;

use dittoq::{RecvTimeoutError, SendTimeoutError};
use futures::executor::block_on;
use tokio::join;
use tokio::time::{Instant, sleep};

use crate::support::*;

const MINUTE: Duration = Duration::from_secs(60);

#[test]
fn a_timeout_fires_on_time_and_hands_the_task_back() {
    on_each_paused(|strategy| async move {
        let (tx, mut rx) = bounded(strategy, 1);
        let start = Instant::now();
        assert_eq!(
            rx.recv_timeout(MINUTE).await,
            Err(RecvTimeoutError::Timeout)
        );
        assert_eq!(start.elapsed(), MINUTE);
        fill(&tx, [1_u64]);
        assert_eq!(
            tx.send_timeout(2, MINUTE).await,
            Err(SendTimeoutError::Timeout(2))
        );
        assert_eq!(start.elapsed(), 2 * MINUTE);
        assert_eq!(drain(&mut rx), [1]);
    });
}

#[test]
fn a_timed_call_returns_as_soon_as_it_can_however_long_the_limit() {
    on_each_paused(|strategy| async move {
        for limit in [2 * MINUTE, Duration::MAX] {
            let (tx, mut rx) = bounded(strategy, 1);
            let start = Instant::now();
            let (got, ()) = join!(rx.recv_timeout(limit), async {
                sleep(MINUTE).await;
                fill(&tx, [1_u64]);
            });
            assert_eq!(got, Ok(1));
            fill(&tx, [2]);
            let (sent, ()) = join!(tx.send_timeout(3, limit), async {
                sleep(MINUTE).await;
                rx.close();
            });
            assert_eq!(sent, Err(SendTimeoutError::Closed(3)));
            assert_eq!(rx.recv_timeout(limit).await, Ok(2));
            assert_eq!(
                rx.recv_timeout(limit).await,
                Err(RecvTimeoutError::Disconnected)
            );
            assert_eq!(start.elapsed(), 2 * MINUTE);
        }
    });
}

#[test]
fn a_zero_timeout_still_tries_even_when_the_budget_of_the_task_is_spent() {
    on_each_paused(|strategy| async move {
        let (tx, mut rx) = bounded(strategy, 1);
        for id in 0..2000_u64 {
            assert_eq!(tx.send_timeout(id, Duration::ZERO).await, Ok(()));
            assert_eq!(rx.recv_timeout(Duration::ZERO).await, Ok(id));
        }
    });
}

#[test]
fn wakeups_that_bring_nothing_do_not_put_the_deadline_off() {
    on_each_paused(|strategy| async move {
        let (tx, mut rx) = bounded(strategy, 1);
        let mut quicker = rx.clone();
        tokio::spawn(async move {
            for id in 0..100_u64 {
                sleep(MINUTE / 10).await;
                fill(&tx, [id]);
                quicker.try_recv().unwrap();
            }
        });
        let start = Instant::now();
        assert_eq!(
            rx.recv_timeout(MINUTE).await,
            Err(RecvTimeoutError::Timeout)
        );
        assert_eq!(start.elapsed(), MINUTE);
    });
}

#[test]
fn timeouts_work_with_no_tokio_runtime() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        let (limit, start) = (Duration::from_millis(5), std::time::Instant::now());
        assert_eq!(
            block_on(rx.recv_timeout(limit)),
            Err(RecvTimeoutError::Timeout)
        );
        let endless = Manual::parked(rx.recv_timeout(Duration::MAX));
        fill(&tx, [1_u64]);
        assert_eq!(
            block_on(tx.send_timeout(2, limit)),
            Err(SendTimeoutError::Timeout(2))
        );
        assert!(start.elapsed() >= 2 * limit);
        assert_eq!(endless.finish(), Ok(1));
    });
}

#[test]
fn a_blocking_timeout_waits_its_time_and_leaves_no_trace() {
    on_each(|strategy| {
        let limit = Duration::from_millis(20);
        let (tx, mut rx) = bounded(strategy, 1);
        let start = std::time::Instant::now();
        assert_eq!(
            rx.recv_blocking_timeout(limit),
            Err(RecvTimeoutError::Timeout)
        );
        fill(&tx, [1_u64]);
        assert_eq!(
            tx.send_blocking_timeout(2, limit),
            Err(SendTimeoutError::Timeout(2))
        );
        assert!(start.elapsed() >= 2 * limit);
        assert_eq!(drain(&mut rx), [1]);
        assert_eq!(tx.capacity(), 1);
    });
}

#[test]
fn a_deadline_that_has_passed_still_uses_what_is_there() {
    on_each(|strategy| {
        let past = std::time::Instant::now();
        let (tx, mut rx) = bounded(strategy, 1);
        assert_eq!(tx.send_blocking_deadline(1_u64, past), Ok(()));
        assert_eq!(
            tx.send_blocking_deadline(2, past),
            Err(SendTimeoutError::Timeout(2))
        );
        assert_eq!(rx.recv_blocking_deadline(past), Ok(1));
        assert_eq!(
            rx.recv_blocking_deadline(past),
            Err(RecvTimeoutError::Timeout)
        );
        tx.close();
        assert_eq!(
            tx.send_blocking_deadline(3, past),
            Err(SendTimeoutError::Closed(3))
        );
        assert_eq!(
            rx.recv_blocking_deadline(past),
            Err(RecvTimeoutError::Disconnected)
        );
    });
}

#[test]
fn a_blocking_call_with_an_endless_limit_returns_when_it_can() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 1);
        let rx = rx.into_shared();
        let send = move |id| tx.send_blocking_timeout(id, Duration::MAX).unwrap();
        let sender = std::thread::spawn(move || (0..200).for_each(send));
        let got = std::iter::from_fn(|| rx.recv_blocking_timeout(Duration::MAX).ok());
        assert_eq!(sorted(got), Vec::from_iter(0..200));
        sender.join().unwrap();
    });
}
