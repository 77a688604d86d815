//! Helpers for threads, locks and the tokio runtime.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};

use anyhow::Context;

/// Returns the number of cores that this process may use.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Starts a detached thread.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> anyhow::Result<Thread> {
    let started = thread::Builder::new().name(name.to_owned()).spawn(work);
    let started = started.context("cannot start a thread")?;
    Ok(started.thread().clone())
}

/// Locks `mutex`, even if it is poisoned. A panic is reported where it happens, and none can leave
/// the data of these locks half changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` on a new runtime, and does not wait for the reads and writes that it leaves blocked.
pub fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new().context("cannot start the runtime")?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}
