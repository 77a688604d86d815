//! The waits within a run that are not the handler's doing, such as one for a blocking thread.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

use super::contain::lock;

#[derive(Default)]
pub(crate) struct Pauses {
    state: Mutex<State>,
    resumed: Notify,
}

#[derive(Default)]
struct State {
    /// When the present pause began. The pauses of a run do not overlap.
    since: Option<Instant>,
    total: Duration,
}

impl Pauses {
    /// Pauses the run until the result is dropped.
    pub fn begin(self: &Arc<Self>) -> Pause {
        lock(&self.state).since = Some(Instant::now());
        Pause(Arc::clone(self))
    }

    /// Waits until the run is not paused, and gives the length of all its pauses so far.
    pub async fn total(&self) -> Duration {
        loop {
            let resumed = pin!(self.resumed.notified());
            if let State { since: None, total } = *lock(&self.state) {
                return total;
            }
            resumed.await;
        }
    }
}

pub(crate) struct Pause(Arc<Pauses>);

impl Drop for Pause {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        let length = state.since.take().map(|since| since.elapsed());
        state.total += length.unwrap_or_default();
        drop(state);
        self.0.resumed.notify_waiters();
    }
}
