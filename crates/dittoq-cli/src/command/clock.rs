//! A timer that does not count the time for which this process is suspended.
//!
//! A process is not notified of SIGSTOP or of a frozen container. It can only see afterwards that
//! it woke late. So the timer sleeps in short steps, and a step that ends far too late counts with
//! its intended length.

use std::time::Duration;

use tokio::time::{Instant, sleep};

/// The time is divided into about this many steps. A suspension uses up at most one of them.
const STEPS: u32 = 100;
const MIN_STEP: Duration = Duration::from_millis(10);
const MAX_STEP: Duration = Duration::from_millis(250);
/// A step that is at most this late is put down to a busy machine, and counts in full.
const TOLERANCE: Duration = Duration::from_millis(100);

/// Waits until the process has been awake for `time`.
pub async fn sleep_awake(time: Duration) {
    sleep_awake_unless_paused(time, || false).await;
}

/// Waits as [`sleep_awake`] does, but does not count a step at whose end `is_paused` returns true.
pub async fn sleep_awake_unless_paused(time: Duration, is_paused: impl Fn() -> bool) {
    let longest = (time / STEPS).clamp(MIN_STEP, MAX_STEP);
    let mut left = time;
    while !left.is_zero() {
        let (step, began) = (left.min(longest), Instant::now());
        sleep(step).await;
        let took = began.elapsed();
        if !is_paused() {
            left = left.saturating_sub(if took > step + TOLERANCE { step } else { took });
        }
    }
}
