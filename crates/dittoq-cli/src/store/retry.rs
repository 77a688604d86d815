//! Retries calls to a store, with exponential backoff, while their errors are transient.

use std::time::Duration;

use dittoq::pipeline::backend::Error;
use tokio::time::{Instant, sleep};

/// How long a call is retried. This is long enough for a restart or for a few leader elections.
const RETRY_TIMEOUT: Duration = Duration::from_secs(30);
const FIRST_DELAY: Duration = Duration::from_millis(20);
const MAX_DELAY: Duration = Duration::from_secs(1);

/// The state of the retries of one call.
pub struct Backoff {
    started: Instant,
    delay: Duration,
}

impl Backoff {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            delay: FIRST_DELAY,
        }
    }

    /// Whether there should be another attempt after `error`.
    pub fn should_retry(&self, error: &Error) -> bool {
        error.is_passing() && self.started.elapsed() < RETRY_TIMEOUT
    }

    /// Waits before the next attempt. Each delay is twice the last, up to [`MAX_DELAY`].
    pub async fn wait(&mut self) {
        sleep(self.delay).await;
        self.delay = MAX_DELAY.min(2 * self.delay);
    }
}

/// Repeats `attempt` until it succeeds, or until a [`Backoff`] allows no more retries.
pub async fn with_retries<T, F>(mut attempt: impl FnMut() -> F) -> Result<T, Error>
where
    F: Future<Output = Result<T, Error>>,
{
    let mut backoff = Backoff::new();
    loop {
        match attempt().await {
            Err(error) if backoff.should_retry(&error) => backoff.wait().await,
            outcome => return outcome,
        }
    }
}
