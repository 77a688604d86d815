//! Closing loses no accepted task, and leaves nobody asleep.

use loom::future::block_on;
use loom::thread;

use crate::call::{Call, finish, joined};
use crate::{biased_channel, channel, drain, on_each_strategy};

#[test]
fn a_send_that_races_with_close_is_delivered_or_handed_back() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let other = tx.clone();
        let sender = thread::spawn(move || other.send_blocking(1).is_ok());
        rx.close();
        let delivered = drain(&mut rx);
        assert_eq!(delivered.len(), usize::from(sender.join().unwrap()));
    });
}

#[test]
fn a_plain_send_that_races_with_close_is_delivered_or_handed_back() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = biased_channel(strategy);
        let closer = thread::spawn(move || {
            rx.close();
            drain(&mut rx)
        });
        let is_sent = tx.try_send(2).is_ok();
        assert_eq!(joined(closer).len(), usize::from(is_sent));
    });
}

#[test]
fn the_last_sender_wakes_every_receiver() {
    on_each_strategy(|strategy| {
        let (tx, rx) = channel(strategy, 1);
        let [one, two] = [(); 2].map(|()| {
            let mut rx = rx.clone();
            Call::new(async move {
                let mut count = 0;
                while rx.recv().await.is_some() {
                    count += 1;
                }
                (count, rx)
            })
        });
        let (asleep, racing) = (one.polled(), two.race());
        tx.try_send(1).unwrap();
        drop(tx);
        let outputs = finish([asleep, joined(racing)]);
        let delivered: u64 = outputs.iter().map(|(count, _)| count).sum();
        assert_eq!(delivered, 1 + rx.stats().duplicates);
    });
}

#[test]
fn the_last_receiver_wakes_senders_and_those_who_wait_for_it() {
    on_each_strategy(|strategy| {
        let (tx, rx) = channel(strategy, 1);
        tx.try_send(0).unwrap();
        let (sender, waiter) = (tx.clone(), tx.clone());
        let sender = thread::spawn(move || sender.send_blocking(1));
        let waiter = thread::spawn(move || block_on(waiter.closed()));
        drop(rx);
        assert_eq!(sender.join().unwrap(), Err(dittoq::SendError(1)));
        waiter.join().unwrap();
    });
}

#[test]
fn receivers_wait_for_the_permits_of_a_closed_channel() {
    on_each_strategy(|strategy| {
        let (tx, rx) = channel(strategy, 2);
        let (used, unused) = (tx.try_reserve().unwrap(), tx.try_reserve().unwrap());
        let mut other = rx.clone();
        let receiver = thread::spawn(move || drain(&mut other));
        tx.close();
        used.send(1);
        drop(unused);
        assert_eq!(receiver.join().unwrap(), [1]);
    });
}

#[test]
fn a_task_that_is_sent_as_the_last_receiver_leaves_is_dropped() {
    on_each_strategy(|strategy| {
        let builder = dittoq::channel("model").strategy(strategy);
        let (tx, rx) = builder.build().unwrap();
        // The second permit keeps the closed channel from being finished.
        let (permit, _other) = (tx.try_reserve().unwrap(), tx.try_reserve().unwrap());
        let reply = std::sync::Arc::new(());
        let receiver = thread::spawn(move || drop(rx));
        permit.send(std::sync::Arc::clone(&reply));
        receiver.join().unwrap();
        assert_eq!(std::sync::Arc::strong_count(&reply), 1);
    });
}
