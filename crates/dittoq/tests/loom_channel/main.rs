//! Every schedule of the waiting and closing protocol. A lost wake-up shows as a deadlock.
//!
//! The models run on both arrays, and on `crossbeam` for the counted lanes that all other
//! strategies share. The collections have models of their own.

#![cfg(dittoq_loom)]

mod auditing;
mod changing;
mod closing;
mod waking;

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use dittoq::{Receiver, Sender, Strategy};

const LANES: [Strategy; 3] = [
    Strategy::SetArray,
    Strategy::WorkStealing,
    Strategy::Crossbeam,
];

fn on_each_lane(scenario: fn(Strategy)) {
    LANES.into_iter().for_each(|lane| on_lane(lane, scenario));
}

/// For a long scenario, in which two preemptions would take minutes.
fn briefly_on_each_lane(scenario: fn(Strategy)) {
    for lane in LANES {
        explore(1, lane, scenario);
    }
}

fn on_lane(strategy: Strategy, scenario: fn(Strategy)) {
    explore(2, strategy, scenario);
}

fn explore(preemptions: usize, strategy: Strategy, scenario: fn(Strategy)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(preemptions);
    model.max_branches = 10_000;
    model.check(move || scenario(strategy));
}

fn channel(strategy: Strategy, capacity: usize) -> (Sender<u8>, Receiver<u8>) {
    let builder = dittoq::channel("model").strategy(strategy);
    builder.capacity(capacity).build().unwrap()
}

/// Polls once with a waker that wakes nobody.
fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

fn drain(rx: &mut Receiver<u8>) -> Vec<u8> {
    std::iter::from_fn(|| rx.recv_blocking()).collect()
}
