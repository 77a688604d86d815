//! No receiver sleeps while there is a task, and no sender while there is room. Handles outlive the
//! threads, so that closing cannot make up for a lost wake-up.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;

use dittoq::{Receiver, Sender};
use loom::future::block_on;
use loom::thread;

use crate::call::{Call, finish, joined};
use crate::{biased_channel, channel, on_each_strategy, on_strategy, poll_once};

/// The result of a call: its task, and its handle, so that dropping the handle is no part of the
/// race.
type Outcome = (u8, Box<dyn std::any::Any>);

fn sending(tx: &Sender<u8>, task: u8) -> Call<Outcome> {
    let tx = tx.clone();
    Call::new(async move {
        tx.send(task).await.unwrap();
        (task, Box::new(tx) as _)
    })
}

/// It never gets a task that another call has too.
fn receiving(rx: &Receiver<u8>) -> Call<Outcome> {
    let mut rx = rx.clone();
    Call::new(async move {
        let task = rx.recv_delivery().await.unwrap().into_inner();
        (task, Box::new(rx) as _)
    })
}

#[test]
fn sender_and_receiver_wake_each_other() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let sender = thread::spawn(move || {
            (0..2).for_each(|task| block_on(tx.send(task)).unwrap());
            tx
        });
        assert_eq!([(); 2].map(|()| block_on(rx.recv()).unwrap()), [0, 1]);
        sender.join().unwrap();
    });
}

#[test]
fn a_plain_send_wakes_a_receiver_that_is_falling_asleep() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = biased_channel(strategy);
        let receiver = thread::spawn(move || (rx.recv_blocking(), rx));
        tx.try_send(2).unwrap();
        assert_eq!(joined(receiver).0, Some(2));
    });
}

#[test]
fn two_senders_share_one_place_exactly() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let receiver = receiving(&rx);
        let senders = [1, 2].map(|task| sending(&tx, task)).map(Call::race);
        let (receiver, [one, two]) = (receiver.polled(), senders.map(joined));
        let [(first, _), ..] = finish([receiver, one, two]);
        assert!(tx.try_send(3).is_err());
        assert_eq!(rx.try_recv(), Ok(3 - first));
    });
}

#[test]
fn a_batch_wakes_a_receiver_for_each_task() {
    on_each_strategy(|strategy| {
        let (tx, rx) = channel(strategy, 2);
        let (asleep, racing) = (receiving(&rx).polled(), receiving(&rx).race());
        block_on(tx.send_many([1, 2])).unwrap();
        let [(one, _), (two, _)] = finish([asleep, joined(racing)]);
        assert_eq!(one + two, 3);
    });
}

/// This runs on `set-queue`, since an array gives no duplicate while another task follows.
#[test]
fn a_receiver_that_gets_a_duplicate_passes_its_wakeup_on() {
    static SHARED: AtomicBool = AtomicBool::new(false);
    on_strategy(dittoq::Strategy::SetQueue, |strategy| {
        let (tx, rx) = channel(strategy, 2);
        let woken = [(); 2].map(|()| {
            let mut rx = rx.clone();
            let mut call = Box::pin(async move { rx.recv().await });
            assert!(poll_once(&mut call).is_pending());
            call
        });
        let third = receiving(&rx).polled();
        block_on(tx.send_many([1, 2])).unwrap();
        let [first, second] = woken.map(|call| thread::spawn(|| block_on(call)));
        if first.join().unwrap() == second.join().unwrap() {
            SHARED.store(true, Relaxed);
            assert!(third.is_woken());
        }
    });
    assert!(SHARED.load(Relaxed));
}

#[test]
fn cancelled_recv_passes_its_wakeup_on() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let mut other = rx.clone();
        let mut cancelled = rx.recv();
        assert!(poll_once(&mut cancelled).is_pending());
        let receiver = thread::spawn(move || other.recv_blocking());
        let sender = thread::spawn(move || tx.try_send(7).map(|()| tx).unwrap());
        drop(cancelled);
        assert_eq!(receiver.join().unwrap(), Some(7));
        sender.join().unwrap();
    });
}

#[test]
fn cancelled_send_passes_its_wakeup_on() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        tx.try_send(0).unwrap();
        let mut cancelled = tx.send(1);
        assert!(poll_once(&mut cancelled).is_pending());
        let sender = sending(&tx, 2).race();
        let receiver = thread::spawn(move || (rx.try_recv(), rx));
        drop(cancelled);
        let (first, mut rx) = joined(receiver);
        finish([joined(sender)]);
        assert_eq!([first, rx.try_recv()], [Ok(0), Ok(2)]);
    });
}

#[test]
fn a_permit_and_a_send_never_share_a_place() {
    on_each_strategy(|strategy| {
        let (tx, _rx) = channel(strategy, 1);
        let other = tx.clone();
        let sender = thread::spawn(move || other.try_send(1).is_ok());
        let permit = tx.try_reserve();
        assert_ne!(permit.is_ok(), sender.join().unwrap());
    });
}

#[test]
fn an_unused_permit_wakes_a_sender() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let permit = tx.try_reserve().unwrap();
        let other = tx.clone();
        let sender = thread::spawn(move || other.send_blocking(1).unwrap());
        drop(permit);
        sender.join().unwrap();
        assert_eq!(rx.try_recv(), Ok(1));
    });
}

#[test]
fn room_goes_to_the_sender_that_waits_and_not_to_a_newcomer() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        tx.try_send(0).unwrap();
        let (other, mut waiting) = (tx.clone(), tx.send(1));
        assert!(poll_once(&mut waiting).is_pending());
        let newcomer = thread::spawn(move || {
            let is_sent = poll_once(&mut other.send(2)).is_ready();
            assert!(!is_sent);
        });
        assert_eq!(rx.try_recv(), Ok(0));
        newcomer.join().unwrap();
        assert_eq!(poll_once(&mut waiting), Poll::Ready(Ok(())));
        assert_eq!(rx.try_recv(), Ok(1));
    });
}

#[test]
fn a_woken_send_that_is_never_polled_stops_nobody() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        tx.try_send(0).unwrap();
        let (other, mut forgotten) = (tx.clone(), tx.send(1));
        assert!(poll_once(&mut forgotten).is_pending());
        let sender = thread::spawn(move || other.send_blocking(2).unwrap());
        assert_eq!([rx.recv_blocking(), rx.recv_blocking()], [Some(0), Some(2)]);
        sender.join().unwrap();
    });
}

#[test]
fn a_call_for_many_permits_is_woken_by_the_last_place_that_it_needs() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = channel(strategy, 2);
        let (permit, other) = (tx.try_reserve().unwrap(), tx.clone());
        tx.try_send(0).unwrap();
        let reserver = thread::spawn(move || block_on(other.reserve_many(2)).unwrap().len());
        let receiver = thread::spawn(move || (rx.try_recv(), rx));
        drop(permit);
        assert_eq!(reserver.join().unwrap(), 2);
        assert_eq!(receiver.join().unwrap().0, Ok(0));
    });
}
