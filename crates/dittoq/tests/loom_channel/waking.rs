//! Nobody sleeps beside a task, or beside room. Handles outlive the threads, so that closing cannot
//! make up for a lost wake-up.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Wake, Waker};

use loom::future::block_on;
use loom::thread;

use crate::{briefly_on_each_lane, channel, on_each_lane, on_lane, poll_once};

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn sender_and_receiver_wake_each_other() {
    briefly_on_each_lane(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let sender = thread::spawn(move || {
            (0..3).for_each(|task| block_on(tx.send(task)).unwrap());
            tx
        });
        assert_eq!([(); 3].map(|()| block_on(rx.recv()).unwrap()), [0, 1, 2]);
        sender.join().unwrap();
    });
}

#[test]
fn two_senders_share_one_place_exactly() {
    briefly_on_each_lane(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let senders = [1, 2].map(|task| {
            let tx = tx.clone();
            thread::spawn(move || tx.send_blocking(task).unwrap())
        });
        let first = rx.recv_blocking().unwrap();
        senders
            .into_iter()
            .for_each(|sender| sender.join().unwrap());
        assert!(tx.try_send(3).is_err());
        assert_eq!(rx.try_recv(), Ok(3 - first));
    });
}

#[test]
fn a_batch_wakes_a_receiver_for_each_task() {
    briefly_on_each_lane(|strategy| {
        let (tx, rx) = channel(strategy, 2);
        let receivers = [(); 2].map(|()| {
            let mut rx = rx.clone();
            thread::spawn(move || block_on(rx.recv_delivery()).unwrap().into_inner())
        });
        block_on(tx.send_many([1, 2])).unwrap();
        assert_eq!(receivers.map(|r| r.join().unwrap()).iter().sum::<u8>(), 3);
    });
}

/// On `set-queue`, since an array gives no duplicate while another task follows.
#[test]
fn a_receiver_that_gets_a_duplicate_passes_its_wakeup_on() {
    static SHARED: AtomicBool = AtomicBool::new(false);
    on_lane(dittoq::Strategy::SetQueue, |strategy| {
        let (tx, mut rx) = channel(strategy, 2);
        let woken = [(); 2].map(|()| {
            let mut rx = rx.clone();
            let mut call = Box::pin(async move { rx.recv().await });
            assert!(poll_once(&mut call).is_pending());
            call
        });
        let flag = Arc::new(Flag::default());
        let mut third = rx.recv();
        let waker = Waker::from(Arc::clone(&flag));
        let polled = Pin::new(&mut third).poll(&mut Context::from_waker(&waker));
        assert!(polled.is_pending());
        block_on(tx.send_many([1, 2])).unwrap();
        let [first, second] = woken.map(|call| thread::spawn(|| block_on(call)));
        if first.join().unwrap() == second.join().unwrap() {
            SHARED.store(true, Relaxed);
            assert!(flag.0.load(Relaxed));
        }
    });
    assert!(SHARED.load(Relaxed));
}

#[test]
fn cancelled_recv_passes_its_wakeup_on() {
    on_each_lane(|strategy| {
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
    briefly_on_each_lane(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        tx.try_send(0).unwrap();
        let other = tx.clone();
        let mut cancelled = tx.send(1);
        assert!(poll_once(&mut cancelled).is_pending());
        let sender = thread::spawn(move || other.send_blocking(2).unwrap());
        let receiver = thread::spawn(move || (rx.try_recv(), rx));
        drop(cancelled);
        sender.join().unwrap();
        let (first, mut rx) = receiver.join().unwrap();
        assert_eq!([first, rx.try_recv()], [Ok(0), Ok(2)]);
    });
}

#[test]
fn a_permit_and_a_send_never_share_a_place() {
    on_each_lane(|strategy| {
        let (tx, _rx) = channel(strategy, 1);
        let other = tx.clone();
        let sender = thread::spawn(move || other.try_send(1).is_ok());
        let permit = tx.try_reserve();
        assert_ne!(permit.is_ok(), sender.join().unwrap());
    });
}

#[test]
fn an_unused_permit_wakes_a_sender() {
    on_each_lane(|strategy| {
        let (tx, mut rx) = channel(strategy, 1);
        let permit = tx.try_reserve().unwrap();
        let other = tx.clone();
        let sender = thread::spawn(move || other.send_blocking(1).unwrap());
        drop(permit);
        sender.join().unwrap();
        assert_eq!(rx.try_recv(), Ok(1));
    });
}
