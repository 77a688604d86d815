//! What the tests share.

mod each;
mod load;
mod manual;
mod tracked;
mod ways;

use dittoq::{Order, Receiver, Sender, Strategy};
use tokio::runtime::{Builder, Runtime};

pub use each::{bounded, on, on_each, scaled, unbounded};
pub use load::{Load, Task, assert_arrived};
pub use manual::{Manual, Signal, finish_all, now};
pub use tracked::{TaskCounter, Tracked};
pub use ways::{RECEIVES, SENDS};

/// Runs an async test on each strategy, on one thread and with tokio's clock paused.
pub fn on_each_paused<F: Future<Output = ()> + 'static>(test: fn(Strategy) -> F) {
    on_each(move |strategy| {
        let mut builder = Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        runtime.block_on(test(strategy));
    });
}

/// Runs an async test on each strategy, on a runtime with several workers.
pub fn on_each_parallel<F: Future<Output = ()> + 'static>(test: fn(Strategy) -> F) {
    on_each(move |strategy| parallel_runtime().block_on(test(strategy)));
}

pub fn parallel_runtime() -> Runtime {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(3).enable_time().build().unwrap()
}

/// Sends tasks that must all fit.
#[track_caller]
pub fn fill<T>(tx: &Sender<T>, tasks: impl IntoIterator<Item = T>) {
    for (index, task) in tasks.into_iter().enumerate() {
        assert!(tx.try_send(task).is_ok(), "send {index} was refused");
    }
}

/// Receives every task that the channel holds.
pub fn drain<T>(rx: &mut Receiver<T>) -> Vec<T> {
    rx.try_iter().collect()
}

pub fn sorted(ids: impl IntoIterator<Item = u64>) -> Vec<u64> {
    let mut ids: Vec<_> = ids.into_iter().collect();
    ids.sort_unstable();
    ids
}

/// Checks what one receiver got after all of `sent`, ascending, had gone in.
#[track_caller]
pub fn assert_in_order(strategy: Strategy, got: &[u64], sent: impl IntoIterator<Item = u64>) {
    let mut got = got.to_vec();
    match strategy.order() {
        Order::Fifo => {}
        Order::Lifo => got.reverse(),
        _ => got.sort_unstable(),
    }
    assert_eq!(got, Vec::from_iter(sent), "in the order of {strategy}");
}

/// Returns the channel's counts: sent, delivered, duplicates and depth.
pub fn counts(stats: dittoq::Stats) -> [u64; 4] {
    [stats.sent, stats.delivered, stats.duplicates, stats.depth]
}
