//! A run whose processes have started, and the ways to terminate it.

use std::time::Duration;

use tokio::runtime::Handle;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::clock::sleep_awake;
use super::process_group::ProcessGroup;
use super::slots::Slot;
use crate::shutdown::{Phase, Shutdown};

/// A run that has started. It keeps its slot and its shutdown token until its processes are gone.
pub struct ActiveRun {
    pub group: ProcessGroup,
    pub shutdown: Shutdown,
    pub kill_after: Duration,
    pub _permits: (Slot, TaskTrackerToken),
}

impl ActiveRun {
    pub async fn terminate(&mut self) -> std::io::Result<()> {
        let grace = async {
            tokio::select! {
                () = sleep_awake(self.kill_after) => {}
                () = self.shutdown.reached(Phase::Killing) => {}
            }
        };
        self.group.terminate(grace).await
    }
}

/// Terminates a run in the background when it is dropped. A pipeline drops a run that has lost a
/// race, and does not wait for it.
pub struct TerminateOnDrop(pub Option<ActiveRun>);

impl Drop for TerminateOnDrop {
    fn drop(&mut self) {
        if let Some(mut run) = self.0.take()
            && let Ok(runtime) = Handle::try_current()
        {
            runtime.spawn(async move { _ = run.terminate().await });
        }
    }
}
