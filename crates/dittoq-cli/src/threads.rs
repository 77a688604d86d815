//! Starting threads, and locking what they share.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};

use anyhow::Context;

/// Starts a thread that nobody waits for.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> anyhow::Result<Thread> {
    let started = thread::Builder::new().name(name.to_owned()).spawn(work);
    let started = started.context("cannot start a thread")?;
    Ok(started.thread().clone())
}

/// Ignores poison: a panic is reported where it happens, and leaves nothing here half changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` on a runtime of its own, and does not wait for the writes that it leaves blocked.
pub fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Runtime::new().context("cannot start the runtime")?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}
