//! Receiving through a shared reference, and the counts of handles.

use std::thread;

use dittoq::TrySendError;

use crate::support::*;

#[test]
fn threads_that_share_one_receiver_get_every_task() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 4);
        let (rx, tasks) = (rx.into_shared(), scaled(strategy, 100_000));
        let logs = thread::scope(|scope| {
            let receive = || Vec::from_iter(std::iter::from_fn(|| rx.recv_blocking()));
            let threads = [(); 3].map(|()| scope.spawn(receive));
            (0..tasks).for_each(|id| tx.send_blocking(id).unwrap());
            drop(tx);
            threads.map(|thread| thread.join().unwrap())
        });
        assert_arrived(strategy, 0..tasks, &logs);
    });
}

#[test]
fn a_call_that_waits_holds_up_no_other_and_a_cancelled_one_passes_its_task_on() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 4);
        let rx = rx.into_shared();
        let [first, second] = [(); 2].map(|()| Manual::parked(rx.recv()));
        assert!(rx.try_recv().is_err());
        fill(&tx, [1_u64]);
        drop(first);
        assert_eq!(second.finish(), Some(1));
    });
}

#[test]
fn each_handle_counts_once_and_the_last_receiver_closes_the_channel() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 4);
        let counts = || (tx.sender_count(), tx.receiver_count());
        let rx = rx.into_shared();
        let waiting = [(); 3].map(|()| Manual::parked(rx.recv()));
        let weak = tx.downgrade();
        assert_eq!(counts(), (1, 1));
        let others = (weak.upgrade(), tx.clone().into_sink(), rx.clone());
        assert_eq!(counts(), (3, 2));
        drop((others, waiting));
        assert!(rx.try_recv().is_err() && !tx.is_closed());
        drop(rx);
        assert_eq!(counts(), (1, 0));
        assert_eq!(tx.try_send(1_u64), Err(TrySendError::Closed(1)));
    });
}
