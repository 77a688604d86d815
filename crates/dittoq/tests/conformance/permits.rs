//! Owned permits, permits for many tasks, and the room that is left.

use dittoq::{Capacity, ReserveManyError, TryRecvError, TrySendError};

use crate::support::*;

#[test]
fn an_owned_permit_keeps_its_room_and_its_sender_until_it_ends() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 1);
        let permit = tx.clone().try_reserve_owned().unwrap();
        let Err(TrySendError::Full(tx)) = tx.try_reserve_owned() else {
            panic!("two permits share one place");
        };
        let waiting = Manual::parked(tx.reserve_owned());
        drop(permit.release());
        let tx = waiting.finish().unwrap().send(1_u64);
        assert_eq!((rx.try_recv(), rx.sender_count()), (Ok(1), 1));

        let permit = tx.try_reserve_owned().unwrap();
        assert_eq!(rx.try_recv(), Err(TryRecvError::Empty));
        let receiving = Manual::parked(rx.recv());
        drop(permit);
        assert_eq!(receiving.finish(), None);
    });
}

#[test]
fn many_permits_come_all_at_once_and_later_senders_wait_behind_them() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 3);
        fill(&tx, [0_u64, 0]);
        assert_eq!(tx.try_reserve_many(2).err(), Some(TrySendError::Full(())));
        let many = Manual::parked(tx.reserve_many(3));
        let later = Manual::parked(tx.send(9));
        rx.try_recv().unwrap();
        assert!(!many.is_woken() && !later.is_woken());
        rx.try_recv().unwrap();
        let mut permits = many.finish().unwrap();
        assert_eq!(permits.len(), 3);
        permits.next().unwrap().send(1);
        assert!(!later.is_woken());
        drop(permits);
        later.finish().unwrap();
        assert_eq!((tx.capacity(), sorted(rx.drain())), (1, vec![1, 9]));
    });
}

#[test]
fn a_cancelled_call_for_many_permits_lets_the_next_sender_in() {
    on_each(|strategy| {
        let (tx, _rx) = bounded(strategy, 2);
        fill(&tx, [0_u64]);
        let many = Manual::parked(tx.reserve_many(2));
        let later = Manual::parked(tx.send(1));
        drop(many);
        later.finish().unwrap();
    });
}

#[test]
fn more_permits_than_the_capacity_are_refused_even_after_waiting() {
    on_each(|strategy| {
        let (tx, _rx) = bounded(strategy, 4);
        for count in [5, usize::MAX] {
            let error = now(tx.reserve_many(count)).unwrap_err();
            assert!(error.to_string().contains(&format!("the {count} places")));
            assert!(tx.try_reserve_many(count).is_err());
        }
        fill(&tx, [0_u64]);
        let many = Manual::parked(tx.reserve_many(4));
        tx.set_capacity(Capacity::bounded(3).unwrap());
        let error = many.finish().unwrap_err();
        assert!(matches!(error, ReserveManyError::TooMany { count: 4, .. }));
        assert_eq!(tx.capacity(), 2);
    });
}

#[test]
fn no_permits_need_no_room_but_an_open_channel() {
    on_each(|strategy| {
        let (tx, _rx) = bounded(strategy, 1);
        fill(&tx, [0_u64]);
        assert_eq!(now(tx.reserve_many(0)).unwrap().count(), 0);
        tx.close();
        for count in [0, 1] {
            assert_eq!(
                now(tx.reserve_many(count)).err(),
                Some(ReserveManyError::Closed)
            );
            assert_eq!(
                tx.try_reserve_many(count).err(),
                Some(TrySendError::Closed(()))
            );
        }
    });
}

#[test]
fn an_unbounded_channel_is_never_full() {
    on_each(|strategy| {
        let (tx, mut rx) = unbounded(strategy);
        let permits = now(tx.reserve_many(usize::MAX)).unwrap();
        fill(&tx, 0..10_u64);
        assert!(now(tx.send(10)).is_ok());
        now(tx.reserve()).unwrap().send(11);
        assert_eq!((tx.capacity(), rx.is_full()), (usize::MAX, false));
        drop(permits);
        assert_eq!(sorted(rx.drain()), Vec::from_iter(0..12));
    });
}
