//! When a task that has failed is tried again, and how many may wait for that.

use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::sync::Notify;

use crate::Capacity;

/// Even behind a tiny channel, this many retries may wait before new tasks are held up.
const LEAST_BACKLOG: usize = 1024;

/// The wait after the failure of `attempt`: at least `least`, and up to twice as long after each
/// failure, to a limit of `most`. The jitter keeps tasks that failed together from returning so.
pub(crate) fn backoff(attempt: u32, least: Duration, most: Duration) -> Duration {
    let ceiling = least.saturating_mul(2u32.saturating_pow(attempt)).min(most);
    let floor = (ceiling / 2).max(least).min(ceiling);
    floor + (ceiling - floor).mul_f64(fastrand::f64())
}

/// The retries that wait. They hold no place in the channel, so without a limit of their own a
/// stage whose every task fails would take in tasks until memory ran out.
pub(crate) struct Backlog {
    waiting: AtomicUsize,
    limit: AtomicUsize,
    shrunk: Notify,
}

impl Backlog {
    pub fn new(capacity: Capacity) -> Self {
        let backlog = Self {
            waiting: AtomicUsize::new(0),
            limit: AtomicUsize::new(0),
            shrunk: Notify::new(),
        };
        backlog.resize(capacity);
        backlog
    }

    pub fn resize(&self, capacity: Capacity) {
        let limit = capacity.limit().unwrap_or(usize::MAX).max(LEAST_BACKLOG);
        self.limit.store(limit, Ordering::Relaxed);
        self.shrunk.notify_waiters();
    }

    pub fn add(&self, tasks: usize) {
        self.waiting.fetch_add(tasks, Ordering::Relaxed);
    }

    pub fn remove(&self, tasks: usize) {
        self.waiting.fetch_sub(tasks, Ordering::Relaxed);
        if !self.is_full() {
            self.shrunk.notify_waiters();
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.waiting.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() >= self.limit.load(Ordering::Relaxed)
    }

    pub async fn has_room(&self) {
        loop {
            let shrunk = pin!(self.shrunk.notified());
            if !self.is_full() {
                return;
            }
            shrunk.await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn backoff_doubles_within_its_bounds() {
        for (attempt, floor, ceiling) in [(1, 100, 200), (2, 200, 400), (4, 500, 1000)] {
            let waits: Vec<_> = (0..200)
                .map(|_| backoff(attempt, 100 * MS, 1000 * MS))
                .collect();
            let (shortest, longest) = (waits.iter().min().unwrap(), waits.iter().max().unwrap());
            assert!(floor * MS <= *shortest && *longest <= ceiling * MS);
            assert!(*longest - *shortest > (ceiling - floor) * MS / 2);
        }
    }

    #[test]
    fn backoff_survives_extremes() {
        assert!(backoff(u32::MAX, MS, Duration::MAX) > 1000 * MS);
        assert_eq!(backoff(9, Duration::MAX, Duration::MAX), Duration::MAX);
        assert_eq!(backoff(1, Duration::ZERO, MS), Duration::ZERO);
    }
}
