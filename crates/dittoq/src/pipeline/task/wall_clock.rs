//! Converting between the system's time of day and a pipeline's own clock.

use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use super::clock::{Clock, Time};
use super::contain::lock;

/// The two clocks are compared anew for each conversion, and a smaller drift is ignored. So equal
/// times of day convert to equal times, and tasks that are due together keep their order.
const TOLERANCE: Duration = Duration::from_millis(10);

pub(crate) struct WallClock {
    clock: Clock,
    /// The time of day at which the pipeline's clock read zero.
    origin: Mutex<SystemTime>,
}

impl WallClock {
    pub fn new(clock: Clock) -> Self {
        let origin = Mutex::new(SystemTime::now());
        Self { clock, origin }
    }

    fn origin(&self) -> SystemTime {
        let mut origin = lock(&self.origin);
        let elapsed = self.clock.now().since(Time::default());
        let measured = SystemTime::now().checked_sub(elapsed).unwrap_or(*origin);
        let drift = measured.duration_since(*origin);
        if drift.unwrap_or_else(|backwards| backwards.duration()) > TOLERANCE {
            *origin = measured;
        }
        *origin
    }

    pub fn time_of(&self, time: SystemTime) -> Time {
        Time::default() + time.duration_since(self.origin()).unwrap_or_default()
    }

    pub fn system_time_of(&self, time: Time) -> SystemTime {
        self.origin() + time.since(Time::default())
    }
}
