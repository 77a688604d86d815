//! Limiting how fast runs start: a token bucket, kept as the time at which it is full again.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};

use crate::config::Rate;
use crate::pipeline::task::{Clock, Time};

/// A start that is no later than this is made up for, so a rate finer than the timer is reached.
const TIMER_SLACK: Duration = Duration::from_millis(5);

/// A rate and its burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Quota {
    interval: Duration,
    burst: u32,
}

impl Quota {
    pub fn new(rate: Option<Rate>, burst: u32) -> Option<Self> {
        let interval = rate?.interval();
        Some(Self { interval, burst })
    }
}

/// It is full at first.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bucket {
    full_at: Option<Time>,
}

impl Bucket {
    /// From then on the bucket is as good as a new one.
    pub fn full_at(self) -> Time {
        self.full_at.unwrap_or_default()
    }

    /// The earliest time at which the next run may start.
    pub fn next_start(self, quota: Quota) -> Time {
        (self.full_at()).saturating_sub(quota.interval.saturating_mul(quota.burst - 1))
    }

    pub fn spend(&mut self, now: Time, quota: Quota) {
        let full_at = self.full_at.filter(|it| now <= *it + TIMER_SLACK);
        self.full_at = Some(full_at.unwrap_or(now) + quota.interval);
    }
}

/// The rate of a whole stage.
pub(crate) struct Limiter {
    pub quota: Quota,
    /// The lock is fair.
    bucket: Mutex<Bucket>,
    /// A copy of the bucket's, for the metrics.
    next_start: AtomicU64,
}

/// A permit to start one run. There is one at a time, and dropping it spends nothing.
pub(crate) struct RatePermit<'a>(&'a Limiter, MutexGuard<'a, Bucket>);

impl Limiter {
    pub fn new(quota: Quota) -> Self {
        Self {
            quota,
            bucket: Mutex::default(),
            next_start: AtomicU64::new(0),
        }
    }

    pub fn next_start(&self) -> Time {
        Time(self.next_start.load(Ordering::Relaxed))
    }

    /// Waits until a run may start. Cancelling it spends nothing.
    pub async fn acquire(&self, clock: Clock) -> RatePermit<'_> {
        let bucket = self.bucket.lock().await;
        clock.sleep_until(bucket.next_start(self.quota)).await;
        RatePermit(self, bucket)
    }
}

impl RatePermit<'_> {
    pub fn spend(self, now: Time) {
        let Self(limiter, mut bucket) = self;
        bucket.spend(now, limiter.quota);
        let next_start = bucket.next_start(limiter.quota);
        limiter.next_start.store(next_start.0, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// The seconds at which runs start, if they are asked for at the seconds `wanted`.
    fn starts(burst: u32, wanted: &[u32]) -> Vec<u64> {
        let (interval, mut bucket, mut now) = (10 * SECOND, Bucket::default(), Time::default());
        let quota = Quota { interval, burst };
        let start = |second: &u32| {
            now = (now.max(Time::default() + *second * SECOND)).max(bucket.next_start(quota));
            bucket.spend(now, quota);
            now.since(Time::default()).as_secs()
        };
        wanted.iter().map(start).collect()
    }

    #[test]
    fn a_burst_is_spent_at_once_and_earned_back_at_the_rate() {
        assert_eq!(starts(1, &[0, 0, 0, 99, 99]), [0, 10, 20, 99, 109]);
        assert_eq!(starts(3, &[0, 0, 0, 0, 0]), [0, 0, 0, 10, 20]);
        assert_eq!(starts(3, &[0, 0, 0, 20, 20, 20]), [0, 0, 0, 20, 20, 30]);
        assert_eq!(starts(2, &[0, 500, 500, 500]), [0, 500, 500, 510]);
    }
}
