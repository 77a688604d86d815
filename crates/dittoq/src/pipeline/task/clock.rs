//! Time as whole nanoseconds, since arithmetic on an `Instant` costs as much as reading the clock.

use std::ops::Add;
use std::time::Duration;

use tokio::time::Instant;

/// Nanoseconds since a pipeline started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub u64);

impl Time {
    #[inline]
    pub fn nanos_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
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

    pub fn instant(&self, time: Time) -> Instant {
        self.0 + Duration::from_nanos(time.0)
    }
}
