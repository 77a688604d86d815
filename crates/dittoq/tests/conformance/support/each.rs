//! Running a test on each strategy.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use dittoq::{Receiver, Sender, Strategy};

/// This is far longer than any test takes on a loaded machine, so only a hang reaches it.
const HANG_TIMEOUT: Duration = Duration::from_secs(120);

/// Runs `test` on every strategy, and names all those on which it fails.
#[track_caller]
pub fn on_each(test: impl Fn(Strategy) + Clone + Send + 'static) {
    on(Strategy::ALL.iter().copied(), test);
}

/// Runs `test` on each of `strategies` in turn, on a thread named for it.
#[track_caller]
pub fn on(
    strategies: impl IntoIterator<Item = Strategy>,
    test: impl Fn(Strategy) + Clone + Send + 'static,
) {
    // A test ends before a channel would begin to use plain stores by itself.
    dittoq_core::array::use_plain_stores_at_any_speed();
    let mut failed = Vec::new();
    for strategy in strategies {
        let test = test.clone();
        match finishes(strategy, Box::new(move || test(strategy))) {
            Ok(()) => {}
            Err(RecvTimeoutError::Disconnected) => failed.push(strategy.name()),
            Err(RecvTimeoutError::Timeout) => panic!("hung on {strategy}; failed on {failed:?}"),
        }
    }
    assert!(failed.is_empty(), "failed on {}", failed.join(", "));
}

fn finishes(strategy: Strategy, test: Box<dyn FnOnce() + Send>) -> Result<(), RecvTimeoutError> {
    let (done, outcome) = mpsc::channel();
    let builder = thread::Builder::new().name(strategy.to_string());
    let thread = builder.stack_size(16 << 20).spawn(move || {
        test();
        let _ = done.send(());
    });
    outcome.recv_timeout(HANG_TIMEOUT)?;
    thread.unwrap().join().unwrap();
    Ok(())
}

/// The size of a long test: `full`, or a part of it where that would take too long.
pub fn scaled(strategy: Strategy, full: u64) -> u64 {
    if cfg!(debug_assertions) && strategy != Strategy::default() {
        full / 20
    } else {
        full
    }
}

pub fn bounded<T: Clone + Send + Sync + 'static>(
    strategy: Strategy,
    capacity: usize,
) -> (Sender<T>, Receiver<T>) {
    let builder = dittoq::channel("test").strategy(strategy);
    builder.capacity(capacity).build().unwrap()
}

pub fn unbounded<T: Clone + Send + Sync + 'static>(strategy: Strategy) -> (Sender<T>, Receiver<T>) {
    let builder = dittoq::channel("test").strategy(strategy);
    builder.unbounded().build().unwrap()
}
