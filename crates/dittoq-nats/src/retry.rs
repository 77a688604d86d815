//! Asking again while a server starts or a cluster elects a leader.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::Error;
use crate::error::Outlook;

/// It is long enough for a cluster to hold a few elections.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
pub(crate) const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// The waits between attempts, each twice the last.
pub(crate) struct Pause(Duration);

impl Pause {
    pub fn new() -> Self {
        Self(FIRST_PAUSE)
    }

    pub async fn wait(&mut self) {
        sleep(self.0).await;
        self.0 = LONGEST_PAUSE.min(2 * self.0);
    }
}

/// Repeats `attempt` for up to [`PATIENCE`], for as long as its failure may pass.
pub(crate) async fn patiently<T, F>(attempt: impl FnMut() -> F) -> Result<T, Error>
where
    F: Future<Output = Result<T, Error>>,
{
    within(PATIENCE, attempt).await
}

/// The same, for up to `patience`.
pub(crate) async fn within<T, F>(
    patience: Duration,
    mut attempt: impl FnMut() -> F,
) -> Result<T, Error>
where
    F: Future<Output = Result<T, Error>>,
{
    let (began, mut pause) = (Instant::now(), Pause::new());
    loop {
        match attempt().await {
            Err(error) if error.outlook() != Outlook::Lasting && began.elapsed() < patience => {
                pause.wait().await;
            }
            outcome => return outcome,
        }
    }
}
