//! Every schedule of the waiting and closing protocol. A lost wake-up shows as a deadlock.
//!
//! The models run on both arrays, and on `crossbeam`, which stands for all the strategies that are
//! not arrays. The collections have models of their own. Under loom, a channel's only receiver uses
//! plain stores from its first task on, and a sending thread does from the channel's second task
//! on.

#![cfg(dittoq_loom)]

mod auditing;
mod call;
mod changing;
mod closing;
mod waking;

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use dittoq::{Receiver, Sender, Strategy};

const STRATEGIES: [Strategy; 3] = [
    Strategy::SetArray,
    Strategy::WorkStealing,
    Strategy::Crossbeam,
];

fn on_each_strategy(scenario: fn(Strategy)) {
    STRATEGIES
        .into_iter()
        .for_each(|strategy| on_strategy(strategy, scenario));
}

fn on_strategy(strategy: Strategy, scenario: fn(Strategy)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(2);
    model.max_branches = 10_000;
    model.check(move || scenario(strategy));
}

fn channel(strategy: Strategy, capacity: usize) -> (Sender<u8>, Receiver<u8>) {
    let builder = dittoq::channel("model").strategy(strategy);
    builder.capacity(capacity).build().unwrap()
}

/// An empty channel that has carried two tasks, so that this thread sends with plain stores.
fn biased_channel(strategy: Strategy) -> (Sender<u8>, Receiver<u8>) {
    let (tx, mut rx) = channel(strategy, 1);
    for task in 0..2 {
        tx.try_send(task).unwrap();
        assert_eq!(rx.try_recv(), Ok(task));
    }
    (tx, rx)
}

/// Polls once with a waker that wakes nobody.
fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

fn drain(rx: &mut Receiver<u8>) -> Vec<u8> {
    std::iter::from_fn(|| rx.recv_blocking()).collect()
}
