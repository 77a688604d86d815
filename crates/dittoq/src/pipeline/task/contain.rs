//! A fence around users' code, so that its panic costs a run and never a worker.
//!
//! Users' code is more than handlers. It is also the `Clone` and `Drop` of tasks and outputs, the
//! `Hash`, `Eq` and `Drop` of keys, the `Display` and `Drop` of errors, and the `Drop` of a panic's
//! payload. None of it may run between two updates of the counters except behind this fence.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::error::TaskError;

/// Calls `users_code`, and turns its panic into an error.
#[inline]
pub(crate) fn contain<R>(users_code: impl FnOnce() -> R) -> Result<R, TaskError> {
    catch_unwind(AssertUnwindSafe(users_code)).map_err(TaskError::panicked)
}

/// Drops a value whose `Drop` may panic. The panic hook has reported that already.
#[inline]
pub(crate) fn discard<T>(value: T) {
    _ = contain(|| drop(value));
}

/// Drops values one at a time. If two panicked within one drop, the process would abort.
pub(crate) fn discard_each(values: impl IntoIterator) {
    values.into_iter().for_each(discard);
}

/// Locks without regard to poison: no update under these locks is left half done by a panic.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
