//! Time as whole nanoseconds, since arithmetic on an `Instant` costs as much as reading the clock.

use std::ops::Add;
use std::time::Duration;

use tokio::time::Instant;

/// Nanoseconds since a pipeline started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub u64);

impl Time {
    /// A sum that is too large to count comes to this.
    pub const NEVER: Self = Self(u64::MAX);

    #[inline]
    pub fn nanos_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    pub fn saturating_sub(self, span: Duration) -> Self {
        Self(self.nanos_since(Self::default() + span))
    }

    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos_since(earlier))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    #[inline]
    fn add(self, span: Duration) -> Self {
        let nanos = span.as_secs().saturating_mul(1_000_000_000);
        Self((self.0.saturating_add(nanos)).saturating_add(span.subsec_nanos().into()))
    }
}

/// tokio's clock, which a test may pause.
#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    #[inline]
    pub fn now(&self) -> Time {
        Time::default() + self.0.elapsed()
    }

    /// It does not yield if `time` has passed.
    pub async fn sleep_until(self, time: Time) {
        match time {
            Time::NEVER => std::future::pending().await,
            _ if time <= self.now() => {}
            _ => tokio::time::sleep_until(self.instant(time)).await,
        }
    }

    pub fn instant(&self, time: Time) -> Instant {
        self.0 + Duration::from_nanos(time.0)
    }
}
