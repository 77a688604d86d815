//! Spacing the runs of a stage evenly in time.

use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{Interval, MissedTickBehavior, interval};

/// Keeps the clock's arithmetic far from overflow.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

pub(crate) struct Limiter {
    period: Duration,
    /// Made on first use, since a reload may come from outside the runtime. The lock is fair.
    ticks: Mutex<Option<Interval>>,
}

impl Limiter {
    pub fn new(period: Duration) -> Self {
        Self {
            period: period.clamp(Duration::from_nanos(1), LONGEST),
            ticks: Mutex::new(None),
        }
    }

    /// Waits for a permit to start one run. Cancelling it uses none up.
    pub async fn admit(&self) {
        let mut ticks = self.ticks.lock().await;
        let ticks = ticks.get_or_insert_with(|| {
            let mut ticks = interval(self.period);
            // An idle spell earns no burst. tokio still makes up for a tick that is only a few
            // milliseconds late, so a rate finer than its timer is reached.
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            ticks
        });
        ticks.tick().await;
    }
}
