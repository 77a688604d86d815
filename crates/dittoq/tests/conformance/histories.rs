//! The whole contract: stress runs through the channel are recorded, and the checker judges them.

use std::thread;

use dittoq::{Order, Receiver, Sender, Strategy};
use dittoq_check::{Access, Counter, Model, Recorder, Verdict, check};
use futures::executor::block_on;

use crate::support::*;

const THREADS: usize = 4;
const CALLS: usize = 3000;

fn contract(strategy: Strategy) -> Model {
    let model = match strategy.order() {
        Order::Fifo => Model::QUEUE,
        Order::Lifo => Model::STACK,
        _ => Model::POOL,
    };
    if strategy.may_duplicate() {
        model
    } else {
        model.exact()
    }
}

/// One thread's part of a history. The tasks of a batch share their call's interval.
struct Log<'a> {
    recorder: &'a Counter,
    process: usize,
    history: Vec<Access<u64>>,
}

impl Log<'_> {
    /// Records the ids that `send` says the channel accepted.
    fn put(&mut self, send: impl FnOnce() -> std::ops::Range<u64>) {
        let (start, ids, end) = (
            self.recorder.start(self.process),
            send(),
            self.recorder.end(self.process),
        );
        let puts = ids.map(|id| Access::put(self.process as u64, id, start, end));
        self.history.extend(puts);
    }

    /// Records the tasks that `receive` got, or an empty answer. Gives whether there were any.
    fn take<T: Task>(&mut self, receive: impl FnOnce(&mut Vec<T>)) -> bool {
        let (mut got, start) = (Vec::new(), self.recorder.start(self.process));
        receive(&mut got);
        let end = self.recorder.end(self.process);
        let ids = got.iter().map(|task| Some(task.id()));
        let answers = ids.chain(got.is_empty().then_some(None));
        let takes = answers.map(|id| Access::take(self.process as u64, id, start, end));
        self.history.extend(takes);
        !got.is_empty()
    }
}

/// Runs `play` on each thread, and gives the history.
fn record(play: impl Fn(&mut Log<'_>) + Sync) -> Vec<Access<u64>> {
    let (recorder, start) = (&Counter::new(THREADS), std::sync::Barrier::new(THREADS));
    let run = |process| {
        let history = Vec::new();
        let mut log = Log {
            recorder,
            process,
            history,
        };
        start.wait();
        play(&mut log);
        log.history
    };
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..THREADS).map(|process| scope.spawn(move || run(process))));
        threads
            .into_iter()
            .flat_map(|one| one.join().unwrap())
            .collect()
    })
}

#[track_caller]
fn assert_holds(model: Model, history: &[Access<u64>]) {
    match check(model, history).unwrap() {
        Verdict::Holds => {}
        Verdict::Violated(witness) => panic!("not a {model}: {witness}"),
        Verdict::Undecided(reason) => panic!("no verdict: {reason}"),
    }
}

/// Every thread sends and receives at random and never waits, so the channel is often empty.
/// Each ends by draining it, so a lost task shows as a wrong "empty".
fn churn<T: Task>(
    (tx, rx): (Sender<T>, Receiver<T>),
    between: impl Fn(&Sender<T>, &mut fastrand::Rng) + Sync,
) -> Vec<Access<u64>> {
    record(|log| {
        let (mut rx, mut random) = (rx.clone(), fastrand::Rng::with_seed(log.process as u64));
        for id in (log.process as u64..).step_by(THREADS).take(CALLS) {
            let one_if = |accepted| id..id + u64::from(accepted);
            match random.u8(..4) {
                0 => log.put(|| one_if(tx.try_send(T::new(id)).is_ok())),
                1 => {
                    let permit = tx.try_reserve();
                    log.put(|| one_if(permit.map(|permit| permit.send(T::new(id))).is_ok()));
                }
                _ => _ = log.take(|got| got.extend(rx.try_recv())),
            }
            between(&tx, &mut random);
        }
        while log.take(|got| got.extend(rx.try_recv())) {}
    })
}

#[test]
fn calls_that_never_wait_keep_the_contract() {
    on_each(|strategy| {
        let model = contract(strategy);
        assert_holds(model, &churn::<u64>(unbounded(strategy), |_, _| {}));
        assert_holds(model, &churn::<u64>(bounded(strategy, 3), |_, _| {}));
        assert_holds(model, &churn::<String>(bounded(strategy, 64), |_, _| {}));
    });
}

#[test]
fn calls_that_wait_and_batches_keep_the_contract() {
    on_each(|strategy| {
        let (tx, rx) = bounded::<u64>(strategy, 24);
        let senders = std::sync::Mutex::new(vec![tx; 2]);
        let history = record(|log| {
            let mut random = fastrand::Rng::with_seed(log.process as u64);
            let tx = senders.lock().unwrap().pop();
            if let Some(tx) = tx {
                for id in (log.process as u64 * 8..)
                    .step_by(THREADS * 8)
                    .take(CALLS / 2)
                {
                    log.put(|| match random.u64(..12) {
                        count @ 2..=8 => block_on(tx.send_many(id..id + count))
                            .map(|()| id..id + count)
                            .unwrap(),
                        _ => tx.send_blocking(id).map(|()| id..id + 1).unwrap(),
                    });
                }
                return;
            }
            let mut rx = rx.clone();
            while log.take(|got| match random.u8(..4) {
                0 => _ = block_on(rx.recv_many(got, 6)),
                1 => got.extend(block_on(rx.recv_delivery()).map(|held| *held)),
                2 => got.extend(block_on(rx.recv())),
                _ => got.extend(rx.recv_blocking()),
            }) {}
        });
        assert_holds(contract(strategy), &history);
    });
}

#[test]
fn any_swaps_keep_a_pool() {
    on_each(|strategy| {
        let history = churn::<u64>(bounded(strategy, 16), |tx, random| {
            if random.u8(..50) == 0 {
                tx.set_strategy(*random.choice(Strategy::ALL).unwrap());
            }
        });
        assert_holds(Model::POOL, &history);
    });
}

/// No strategy is used twice, since a receive in flight during a return may take a task early.
#[test]
fn swaps_to_other_fifo_strategies_keep_one_queue() {
    let mut fifo = Strategy::ALL.to_vec();
    fifo.retain(|strategy| strategy.order() == Order::Fifo);
    on(fifo.clone(), move |strategy| {
        for seed in 0..4 {
            let mut unused = fifo.clone();
            unused.retain(|&other| other != strategy);
            fastrand::Rng::with_seed(seed).shuffle(&mut unused);
            let unused = std::sync::Mutex::new(unused);
            let history = churn::<u64>(bounded(strategy, 16), |tx, random| {
                if random.u16(..1000) == 0
                    && let Some(next) = unused.lock().unwrap().pop()
                {
                    tx.set_strategy(next);
                }
            });
            assert_holds(Model::QUEUE, &history);
            assert_ne!(unused.into_inner().unwrap().len(), fifo.len() - 1);
        }
    });
}

#[test]
fn these_runs_tell_a_stack_from_a_queue() {
    let ordered = |strategy: &Strategy| contract(*strategy).name() != Model::POOL.name();
    on(Strategy::ALL.iter().copied().filter(ordered), |strategy| {
        let opposite = match strategy.order() {
            Order::Fifo => Model::STACK,
            _ => Model::QUEUE,
        };
        let history = churn::<u64>(unbounded(strategy), |_, _| {});
        assert!(check(opposite, &history).unwrap().witness().is_some());
    });
}
