//! `send_many` and `recv_many`.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Poll;

use dittoq::{SendError, TrySendError};

use crate::support::*;

#[test]
fn a_batch_goes_in_as_its_tasks_would_one_by_one() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        for tasks in [0, 1, 32, 5000] {
            now(tx.send_many(0..tasks)).unwrap();
            assert_in_order(strategy, &drain(&mut rx), 0..tasks);
        }
    });
}

#[test]
fn recv_many_appends_up_to_its_limit() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        fill(&tx, 0..10);
        let mut got = vec![99];
        assert_eq!(now(rx.recv_many(&mut got, 0)), 0);
        assert_eq!(now(rx.recv_many(&mut got, 4)), 4);
        assert_eq!(now(rx.recv_many(&mut got, usize::MAX)), 6);
        assert_eq!(now(rx.recv_many(&mut got, 0)), 0);
        assert_eq!(got[0], 99);
        assert_in_order(strategy, &got[1..], 0..10);
    });
}

#[test]
fn recv_many_waits_for_one_task_and_no_more() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        let mut got = Vec::new();
        let waiting = Manual::parked(rx.recv_many(&mut got, 32));
        fill(&tx, [5_u64]);
        assert_eq!(waiting.finish(), 1);
        assert_eq!(got, [5]);
    });
}

#[test]
fn a_batch_larger_than_the_capacity_goes_through_without_exceeding_it() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 3);
        let mut sending = Manual::parked(tx.send_many(0..100));
        let mut got = Vec::new();
        while sending.resume().is_pending() {
            assert_eq!(rx.len(), 3);
            got.extend(drain(&mut rx));
        }
        got.extend(drain(&mut rx));
        assert_eq!(sorted(got), sorted(0..100));
    });
}

#[test]
fn a_batch_cut_off_by_close_hands_back_the_rest() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 3);
        let sending = Manual::parked(tx.send_many(0..2000));
        rx.close();
        assert_eq!(sending.finish(), Err(SendError(sorted(3..2000))));
        assert_eq!(now(tx.send_many(7..9)), Err(SendError(vec![7, 8])));
        assert_in_order(strategy, &drain(&mut rx), 0..3);
    });
}

#[test]
fn a_cancelled_batch_has_sent_a_prefix_and_holds_no_room() {
    on_each(|strategy| {
        let counter = TaskCounter::default();
        let (tx, mut rx) = bounded(strategy, 3);
        let tasks: Vec<_> = (0..50).map(|id| counter.task(id)).collect();
        drop(Manual::parked(tx.send_many(tasks)));
        assert_eq!(counter.alive(), 3);
        assert_eq!(sorted(drain(&mut rx).iter().map(|task| task.id)), [0, 1, 2]);
        fill(&tx, (0..3).map(|id| counter.task(id)));
    });
}

#[test]
fn a_batch_wakes_a_receiver_for_each_task() {
    on_each(|strategy| {
        let (tx, rx) = unbounded(strategy);
        let mut receivers = vec![rx; 5];
        let waiting = receivers.iter_mut().map(|rx| Manual::parked(rx.recv()));
        let waiting: Vec<_> = waiting.collect();
        now(tx.send_many(0..5)).unwrap();
        assert_eq!(
            sorted(finish_all(waiting).into_iter().flatten()),
            sorted(0..5)
        );
    });
}

#[test]
fn recv_many_wakes_a_sender_for_each_task() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 5);
        fill(&tx, 0..5);
        let waiting: Vec<_> = (5..10).map(|id| Manual::parked(tx.send(id))).collect();
        assert_eq!(now(rx.recv_many(&mut Vec::new(), 5)), 5);
        assert_eq!(finish_all(waiting), [Ok(()); 5]);
        assert_eq!(sorted(drain(&mut rx)), sorted(5..10));
    });
}

/// An iterator whose size hint is whatever it is told.
struct Lying(std::ops::Range<u64>, usize);

impl Iterator for Lying {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.1, Some(self.1))
    }
}

#[test]
fn a_wrong_size_hint_loses_and_invents_nothing() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 100);
        for hint in [0, 3, 50, 5000] {
            now(tx.send_many(Lying(0..10, hint))).unwrap();
            assert_in_order(strategy, &drain(&mut rx), 0..10);
        }
        fill(&tx, 0..100);
    });
}

#[test]
fn an_iterator_that_panics_leaves_the_channel_working() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 20);
        let tasks = (0..10).map(|id| {
            if id < 5 {
                id
            } else {
                resume_unwind(Box::new(()))
            }
        });
        assert!(catch_unwind(AssertUnwindSafe(|| now(tx.send_many(tasks)))).is_err());
        let got = drain(&mut rx);
        assert!(got.len() <= 5);
        assert_in_order(strategy, &got, 0..got.len() as u64);
        fill(&tx, 0..20);
        assert_eq!(tx.try_send(20), Err(TrySendError::Full(20)));
        assert_in_order(strategy, &drain(&mut rx), 0..20);
    });
}

#[test]
fn an_iterator_may_use_the_channel_that_it_feeds() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        let (mut got, mut other) = (Vec::new(), rx.clone());
        let tasks = (0..3000).inspect(|id| {
            fill(&tx, [3000 + id]);
            got.extend(other.try_recv().ok());
        });
        now(tx.send_many(tasks)).unwrap();
        assert_arrived(strategy, 0..6000, &[got, drain(&mut rx)]);
    });
}

#[test]
fn an_endless_batch_is_drawn_no_faster_than_it_is_received() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 4);
        let tasks = (0_u64..).inspect(|&id| assert!(id < 10_000, "drawn far ahead"));
        let mut sending = Manual::parked(tx.send_many(tasks));
        for _ in 0..100 {
            assert_eq!(drain(&mut rx).len(), 4);
            assert_eq!(sending.resume(), Poll::Pending);
        }
    });
}
