//! Waiting for a condition on a pipeline's counts, at little cost to the workers.
//!
//! A watcher counts itself in and then tests its condition. A worker changes the counts and then
//! looks for watchers. Each has a `SeqCst` fence between its two steps, so the watcher sees the
//! change or the worker sees the watcher. With no watcher, a worker writes nothing that is shared.

use std::pin::pin;

use dittoq_core::sync::atomic::{AtomicUsize, Ordering, fence};
use tokio::sync::Notify;

pub(crate) struct Progress {
    watchers: AtomicUsize,
    changed: Notify,
}

impl Progress {
    pub fn new() -> Self {
        Self {
            watchers: AtomicUsize::new(0),
            changed: Notify::new(),
        }
    }

    /// Wakes the watchers to test their conditions again. Whoever ends a task calls this before it
    /// next waits, so a busy worker pays nothing, and the end of the last task is always noticed.
    #[inline]
    pub fn notify(&self) {
        if self.has_watchers() {
            self.changed.notify_waiters();
        }
    }

    /// Waits until `test` passes, trying it after each notification.
    pub async fn watch(&self, mut test: impl FnMut() -> bool) {
        let _watcher = self.add_watcher();
        loop {
            let changed = pin!(self.changed.notified());
            if test() {
                return;
            }
            changed.await;
        }
    }

    #[inline]
    pub fn has_watchers(&self) -> bool {
        fence(Ordering::SeqCst);
        self.watchers.load(Ordering::Relaxed) > 0
    }

    pub fn add_watcher(&self) -> Watcher<'_> {
        self.watchers.fetch_add(1, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        Watcher(self)
    }
}

pub(crate) struct Watcher<'a>(&'a Progress);

impl Drop for Watcher<'_> {
    fn drop(&mut self) {
        self.0.watchers.fetch_sub(1, Ordering::Relaxed);
    }
}
