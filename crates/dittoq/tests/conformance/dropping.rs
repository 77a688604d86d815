//! Tasks are dropped once each and promptly, whatever their `Clone` and `Drop` do.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::{iter, thread};

use dittoq::{Receiver, Strategy, WeakSender};
use tokio::sync::oneshot;

use crate::support::*;

/// A panic that prints nothing.
fn blow_up() -> ! {
    resume_unwind(Box::new("a task panics on purpose"))
}

#[test]
fn the_channel_keeps_no_copy_of_a_received_task_and_clones_none_for_a_single_receiver() {
    on_each(|strategy| {
        let counter = TaskCounter::default();
        let (tx, mut rx) = unbounded(strategy);
        fill(&tx, (0..3000).map(|id| counter.task(id)));
        for left in (0..3000).rev() {
            match left % 3 {
                0 => drop(rx.try_recv()),
                1 => drop(now(rx.recv_delivery())),
                _ => assert_eq!(now(rx.recv_many(&mut Vec::new(), 1)), 1),
            }
            assert_eq!(counter.alive(), left);
        }
        assert_eq!(counter.clones(), 0);
    });
}

#[test]
fn no_copy_outlives_the_last_of_many_receivers_calls() {
    on_each(|strategy| {
        let counter = TaskCounter::default();
        let (tx, rx) = unbounded(strategy);
        fill(&tx, (0..20_000).map(|id| counter.task(id)));
        let mut receivers = vec![rx; 4];
        thread::scope(|scope| {
            for rx in &mut receivers {
                scope.spawn(|| while rx.try_recv().is_ok() {});
            }
        });
        assert_eq!(counter.alive(), 0);
    });
}

#[test]
fn queued_tasks_drop_with_the_channel_whichever_end_goes_last() {
    on_each(|strategy| {
        for (queued, taken) in [(1, 0), (40, 7), (5000, 1100)] {
            for sender_first in [true, false] {
                let counter = TaskCounter::default();
                let (tx, mut rx) = unbounded(strategy);
                let _weak = tx.downgrade();
                fill(&tx, (0..queued).map(|id| counter.task(id)));
                (0..taken).for_each(|_| drop(rx.try_recv()));
                if sender_first {
                    drop((tx, rx));
                } else {
                    drop((rx, tx));
                }
                assert_eq!(counter.alive(), 0);
            }
        }
    });
}

#[test]
fn a_caller_waiting_for_a_reply_hears_that_the_last_receiver_is_gone() {
    on_each(|strategy| {
        let (tx, rx) = bounded(strategy, 4);
        let request = || {
            let (reply, answer) = oneshot::channel::<()>();
            (std::sync::Arc::new(reply), answer)
        };
        let [(queued, first), (late, second)] = [request(), request()];
        fill(&tx, [queued]);
        let permit = tx.try_reserve().unwrap();
        drop(rx);
        assert!(now(first).is_err());
        permit.send(late);
        assert!(now(second).is_err());
    });
}

#[test]
fn a_cancelled_send_drops_its_task_at_once() {
    on_each(|strategy| {
        let counter = TaskCounter::default();
        let (tx, _rx) = bounded(strategy, 1);
        fill(&tx, [counter.task(0)]);
        drop(Manual::parked(tx.send(counter.task(1))));
        assert_eq!(counter.alive(), 1);
    });
}

/// A task that panics in every third call of `clone`. It is plain data if `P` is.
struct Unclonable<P> {
    id: u64,
    payload: P,
}

impl<P: Clone> Clone for Unclonable<P> {
    fn clone(&self) -> Self {
        static CALLS: AtomicU64 = AtomicU64::new(0);
        if CALLS.fetch_add(1, SeqCst).is_multiple_of(3) {
            blow_up();
        }
        let (id, payload) = (self.id, self.payload.clone());
        Self { id, payload }
    }
}

fn survive_clones<P: Clone + Send + Sync + 'static>(
    strategy: Strategy,
    payload: impl Fn(u64) -> P,
) {
    let receive = |mut rx: Receiver<Unclonable<P>>, limit| {
        let mut got = Vec::new();
        loop {
            let step = catch_unwind(AssertUnwindSafe(|| match limit {
                1 => rx.recv_blocking().map(|task| got.push(task)).is_some(),
                _ => futures::executor::block_on(rx.recv_many(&mut got, limit)) > 0,
            }));
            if matches!(step, Ok(false)) {
                return Vec::from_iter(got.iter().map(|task| task.id));
            }
        }
    };
    for limits in [&[1][..], &[2], &[1, 1, 2]] {
        let (tx, rx) = bounded(strategy, 64);
        let logs = thread::scope(|scope| {
            let receivers = Vec::from_iter(limits.iter().map(|&limit| {
                let rx = rx.clone();
                scope.spawn(move || receive(rx, limit))
            }));
            for id in 0..2000 {
                let payload = payload(id);
                assert!(tx.send_blocking(Unclonable { id, payload }).is_ok());
            }
            drop(tx);
            Vec::from_iter(receivers.into_iter().map(|thread| thread.join().unwrap()))
        });
        assert_arrived(strategy, 0..2000, &logs);
        assert_eq!(rx.len(), 0);
    }
}

#[test]
fn a_clone_that_panics_loses_no_task() {
    on_each(|strategy| {
        survive_clones(strategy, |_| ());
        let counter = TaskCounter::default();
        survive_clones(strategy, |id| counter.task(id));
        assert_eq!(counter.alive(), 0);
    });
}

/// A task that panics when dropped, if its id is 3.
#[derive(Clone)]
struct Undroppable(Tracked);

impl Drop for Undroppable {
    fn drop(&mut self) {
        if self.0.id == 3 {
            blow_up();
        }
    }
}

#[test]
fn a_drop_that_panics_reaches_the_caller_and_the_other_tasks_still_drop() {
    on_each(|strategy| {
        let counter = TaskCounter::default();
        let (tx, rx) = unbounded(strategy);
        fill(&tx, (0..3000).map(|id| Undroppable(counter.task(id))));
        assert!(catch_unwind(AssertUnwindSafe(|| drop((rx, tx)))).is_err());
        assert_eq!(counter.alive(), 0);
    });
}

#[test]
fn a_drop_that_panics_in_a_cancelled_send_leaves_the_channel_working() {
    on_each(|strategy| {
        let counter = TaskCounter::default();
        let task = |id| Undroppable(counter.task(id));
        let (tx, mut rx) = bounded(strategy, 1);
        fill(&tx, [task(0)]);
        let [doomed, next] = [3, 4].map(|id| Manual::parked(tx.send(task(id))));
        drop(rx.try_recv());
        assert!(catch_unwind(AssertUnwindSafe(|| drop(doomed))).is_err());
        assert!(next.finish().is_ok());
        assert_eq!(rx.try_recv().unwrap().0.id, 4);
        assert_eq!(counter.alive(), 0);
    });
}

/// A task that, when dropped, sends its successor on the same channel, until the ids run out.
#[derive(Clone)]
struct SendOnDrop {
    task: Tracked,
    counter: TaskCounter,
    tx: WeakSender<SendOnDrop>,
}

impl SendOnDrop {
    fn new(id: u64, counter: &TaskCounter, tx: WeakSender<Self>) -> Self {
        let (task, counter) = (counter.task(id), counter.clone());
        Self { task, counter, tx }
    }
}

impl Drop for SendOnDrop {
    fn drop(&mut self) {
        if let (Some(id), Some(tx)) = (self.task.id.checked_sub(1), self.tx.upgrade()) {
            let _ = tx.try_send(Self::new(id, &self.counter, self.tx.clone()));
        }
    }
}

#[test]
fn a_drop_may_send_on_the_same_channel() {
    on_each(|strategy| {
        let counter = TaskCounter::default();
        let (tx, mut rx) = bounded(strategy, 2);
        let echo = |id| SendOnDrop::new(id, &counter, tx.downgrade());

        fill(&tx, [echo(5)]);
        let ids = iter::from_fn(|| rx.try_recv().ok().map(|echo| echo.task.id));
        assert_eq!(Vec::from_iter(ids), [5, 4, 3, 2, 1, 0]);

        // The channel's own code does the dropping here: of a cancelled send, then of the queue.
        fill(&tx, [echo(2), echo(2)]);
        drop(Manual::parked(tx.send(echo(2))));
        assert_eq!(counter.alive(), 2);
        drop(rx);
        drop(tx);
        assert_eq!(counter.alive(), 0);
    });
}

#[test]
fn a_queued_task_that_holds_a_sender_does_not_leak_the_channel() {
    #[derive(Clone)]
    struct Looped(
        #[expect(dead_code, reason = "held to be dropped")] (dittoq::Sender<Looped>, Tracked),
    );

    on_each(|strategy| {
        let counter = TaskCounter::default();
        let (tx, rx) = unbounded(strategy);
        fill(&tx, (0..3).map(|id| Looped((tx.clone(), counter.task(id)))));
        drop((tx, rx));
        assert_eq!(counter.alive(), 0);
    });
}
