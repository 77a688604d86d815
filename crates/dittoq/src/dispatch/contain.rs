//! A fence around users' code, so that its panic costs a run and never a worker.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::pipeline::TaskError;

/// Calls `users_code`, and turns its panic into an error.
#[inline]
pub(super) fn contain<R>(users_code: impl FnOnce() -> R) -> Result<R, TaskError> {
    catch_unwind(AssertUnwindSafe(users_code)).map_err(TaskError::panicked)
}

/// Drops a value whose `Drop` may panic. The panic hook has reported that already.
#[inline]
pub(crate) fn discard<T>(value: T) {
    _ = contain(|| drop(value));
}
