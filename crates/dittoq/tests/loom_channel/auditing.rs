//! No schedule makes an audit raise a false alarm.
//!
//! Under loom, an audit can record only one call at a time, so of two calls that overlap, one goes
//! unrecorded.

use dittoq::audit::{Mode, Verdict};
use dittoq::{Receiver, Sender, Strategy};
use loom::thread;

use crate::on_each_strategy;

fn audited(strategy: Strategy) -> (Sender<u8>, Receiver<u8>) {
    let builder = dittoq::channel("model").strategy(strategy);
    builder.audit(Mode::Full).build().unwrap()
}

fn assert_silent(rx: &Receiver<u8>) {
    assert_eq!(rx.audit().unwrap().verdict(), Verdict::PresumedCorrect);
}

#[test]
fn a_take_that_is_in_flight_or_unrecorded_is_not_a_loss() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = audited(strategy);
        tx.try_send(1).unwrap();
        let mut other = rx.clone();
        // The receiver is returned, because dropping it takes a lock that the model cannot see.
        let receiver = thread::spawn(move || (other.try_recv(), other));
        _ = rx.try_recv();
        _ = rx.try_recv();
        assert_silent(&rx);
        drop(receiver.join().unwrap());
        assert_silent(&rx);
    });
}

#[test]
fn a_task_whose_put_is_in_flight_or_unrecorded_is_not_invented() {
    on_each_strategy(|strategy| {
        let (tx, mut rx) = audited(strategy);
        let sender = thread::spawn(move || (tx.try_send(1), tx));
        _ = rx.try_recv();
        assert_silent(&rx);
        let _open = sender.join().unwrap();
        _ = rx.try_recv();
        assert_silent(&rx);
    });
}
