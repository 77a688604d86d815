//! A receiver as an iterator.

use std::thread;

use crate::support::*;

#[test]
fn a_blocking_iterator_ends_when_the_channel_is_closed_and_drained() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 2);
        let sender = thread::spawn(move || (0..300).try_for_each(|id| tx.send_blocking(id)));
        let mut got = Vec::from_iter(rx.iter().take(100));
        got.extend((&mut rx).into_iter().take(100));
        got.extend(rx);
        assert_eq!(sorted(got), Vec::from_iter(0..300));
        sender.join().unwrap().unwrap();
    });
}

#[test]
fn try_iter_takes_no_task_that_it_does_not_yield() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 8);
        fill(&tx, 0..5_u64);
        assert_eq!(rx.try_iter().take(2).count(), 2);
        assert_eq!((rx.len(), rx.try_iter().count()), (3, 3));
    });
}

#[test]
fn drain_takes_what_is_there_at_once_and_makes_room() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 3);
        fill(&tx, 0..3_u64);
        let waiting = Manual::parked(tx.send(3));
        let drained = rx.drain();
        waiting.finish().unwrap();
        assert_in_order(strategy, &Vec::from_iter(drained), 0..3);
        assert_eq!(rx.try_recv(), Ok(3));
    });
}
