//! The way out of a stage: into the next one, or to the pipeline's user.

use std::pin::pin;
use std::sync::Arc;

use tokio::time::Instant;

use super::contain::{contain, discard};
use super::inlet::Inlet;
use super::task::{Payload, Task};
use super::wait::unless;
use crate::channel::{Sender, TrySendError};

pub(crate) enum Outlet<T> {
    Stage(Arc<Inlet<T>>),
    Outputs(Sender<T>),
    /// Outputs are dropped, but for those that a caller awaits.
    Nowhere,
}

impl<T: Payload> Outlet<T> {
    /// Passes `task` on, waiting for room. Once `stop` ends, it goes on regardless.
    #[inline]
    pub(super) async fn send(&self, task: Task<T>, stop: impl Future<Output = ()>) {
        let stop = pin!(stop);
        match self {
            Self::Stage(inlet) => match unless(pin!(inlet.room()), stop).await {
                Ok(Some(room)) => room.put(task),
                _ => inlet.force(task),
            },
            Self::Nowhere => discard(unclaimed(task)),
            Self::Outputs(outputs) => {
                let Some(output) = unclaimed(task) else {
                    return;
                };
                let output = match outputs.try_send(output) {
                    Ok(()) => return,
                    Err(TrySendError::Full(output)) => output,
                    Err(nobody_reads) => return discard(nobody_reads),
                };
                match unless(pin!(outputs.reserve()), stop).await {
                    Ok(Ok(room)) => room.send(output),
                    Ok(Err(_nobody_reads)) => discard(output),
                    Err(()) => discard(outputs.force_send(output)),
                }
            }
        }
    }

    /// Passes `task` on with no regard to room.
    pub(super) fn force(&self, task: Task<T>) {
        match self {
            Self::Stage(inlet) => inlet.force(task),
            Self::Outputs(outputs) => discard(unclaimed(task).map(|it| outputs.force_send(it))),
            Self::Nowhere => discard(unclaimed(task)),
        }
    }

    /// Whether there is room at a glance for a task that needs no feature.
    #[inline]
    pub(super) fn is_clear(&self) -> bool {
        match self {
            Self::Stage(inlet) => inlet.is_clear(),
            Self::Outputs(outputs) => outputs.has_vacancy(),
            Self::Nowhere => true,
        }
    }

    /// Passes such a task on, just after the outlet was seen to be clear.
    #[inline]
    pub(super) fn put_plain(&self, id: u64, output: T, now: Instant) {
        match self {
            Self::Stage(inlet) => inlet.push(Task::new(id, output, None, now)),
            Self::Outputs(outputs) => discard(outputs.force_send(output)),
            Self::Nowhere => discard(output),
        }
    }
}

/// Ends the travels of an output, and gives it unless a caller of `submit` takes it.
#[inline]
fn unclaimed<T: Payload>(mut output: Task<T>) -> Option<T> {
    let Some(lineage) = output.leave().0 else {
        return Some(output.value);
    };
    let unclaimed = contain(|| lineage.offer_output(output.value));
    lineage.end();
    unclaimed.ok().flatten()
}
