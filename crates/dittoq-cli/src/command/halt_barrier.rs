//! Makes `--halt` exact: no job starts after the failure that causes the halt.

use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

/// Keeps runs from starting between a failure and the halt that it may cause. Clones share the
/// barrier.
///
/// Only the pipeline knows whether a failed run is its job's last. So every failed run holds a
/// token, which is dropped when the job is retried or when its dead letter has been counted.
#[derive(Clone, Debug)]
pub struct HaltBarrier(TaskTracker);

impl Default for HaltBarrier {
    fn default() -> Self {
        let tracker = TaskTracker::new();
        // A closed tracker still issues tokens. Closing it only allows `wait` to return.
        tracker.close();
        Self(tracker)
    }
}

impl HaltBarrier {
    pub(super) fn token(&self) -> TaskTrackerToken {
        self.0.token()
    }

    /// Waits until every token has been dropped.
    pub(super) async fn wait(&self) {
        self.0.wait().await;
    }
}
