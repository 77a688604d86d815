//! The way out of a stage: into the next one, or to the pipeline's user.
//!
//! A task waits for room before it enters a stage. An output for the user goes into the stream
//! first, and its stage waits for room afterwards. Memory is the same either way, and so `idle`
//! can promise that every output is readable without waiting for the reader itself.

use std::pin::pin;
use std::sync::Arc;

use tokio::time::Instant;

use super::contain::discard;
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
    /// Passes `task` on, waiting for room in the next stage. Once `stop` ends, it goes regardless.
    ///
    /// True if the stream of outputs was full. The caller must then wait for [`room`](Self::room).
    #[inline]
    #[must_use]
    pub(super) async fn send(&self, task: Task<T>, stop: impl Future<Output = ()>) -> bool {
        let Self::Stage(inlet) = self else {
            return self.force(task);
        };
        match unless(pin!(inlet.room()), pin!(stop)).await {
            Ok(Some(room)) => room.put(task),
            _ => inlet.force(task),
        }
        false
    }

    /// Waits until the stream of outputs has room, or has no reader.
    pub(super) async fn room(&self) {
        if let Self::Outputs(outputs) = self {
            drop(outputs.reserve().await);
        }
    }

    /// Passes `task` on with no regard to room. True if the stream of outputs was full.
    #[inline]
    pub(super) fn force(&self, task: Task<T>) -> bool {
        match self {
            Self::Stage(inlet) => inlet.force(task),
            Self::Outputs(outputs) => match unclaimed(task).map(|it| outputs.try_send(it)) {
                Some(Err(TrySendError::Full(output))) => {
                    discard(outputs.force_send(output));
                    return true;
                }
                sent_or_unwanted => discard(sent_or_unwanted),
            },
            Self::Nowhere => discard(unclaimed(task)),
        }
        false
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
    let unclaimed = lineage.offer_output(output.value);
    lineage.end();
    unclaimed
}
