//! Live changes keep order, capacity and wake-ups.

use dittoq::{Capacity, Strategy};
use loom::thread;

use crate::{channel, on_each_strategy};

fn other_than(strategy: Strategy) -> Strategy {
    match strategy {
        Strategy::SetArray => Strategy::Crossbeam,
        _ => Strategy::SetArray,
    }
}

#[test]
fn a_swap_keeps_order_and_wakes_a_sleeping_receiver() {
    on_each_strategy(|strategy| {
        let (tx, rx) = channel(strategy, 2);
        let mut other = rx.clone();
        let receiver = thread::spawn(move || [(); 2].map(|()| other.recv_blocking()));
        tx.try_send(1).unwrap();
        tx.set_strategy(other_than(strategy));
        tx.try_send(2).unwrap();
        assert_eq!(receiver.join().unwrap(), [Some(1), Some(2)]);
    });
}

#[test]
fn a_send_that_races_with_a_swap_counts_against_the_capacity() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let other = tx.clone();
        let sender = thread::spawn(move || other.try_send(1).is_ok());
        tx.set_strategy(other_than(strategy));
        let sent = tx.try_send(2).is_ok();
        assert_ne!(sent, sender.join().unwrap());
        assert_eq!(rx.try_recv(), Ok(if sent { 2 } else { 1 }));
    });
}

#[test]
fn a_larger_capacity_wakes_a_sender() {
    on_each_strategy(|strategy| {
        let (tx, rx) = channel(strategy, 1);
        tx.try_send(0).unwrap();
        let other = tx.clone();
        let sender = thread::spawn(move || other.send_blocking(1).unwrap());
        rx.set_capacity(Capacity::Unbounded);
        sender.join().unwrap();
        assert_eq!(rx.len(), 2);
    });
}
