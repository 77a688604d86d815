//! The way out of a stage: into the next one, or to the pipeline's user.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::backpressure::{Backpressure, Buffer};
use super::inlet::Inlet;
use super::node::Node;
use crate::channel::{Sender, TrySendError};
use crate::pipeline::queue::Permit;
use crate::pipeline::task::{Event, Task, discard, unless};

pub(crate) enum Route<T> {
    Stage(Arc<Inlet<T>>),
    Outputs(Arc<OutputQueue<T>>),
}

impl<T: Send + 'static> Route<T> {
    /// Whether a task can be [put](Self::put) with no wait, and within the capacity.
    #[inline(always)]
    pub(super) fn has_room(&self) -> bool {
        match self {
            Self::Stage(inlet) => inlet.queue.has_room(),
            Self::Outputs(_) => true,
        }
    }

    /// Passes on a task that has been counted, with no regard to room.
    pub(super) fn put(&self, task: Task<T>, backpressure: &mut Backpressure) {
        self.put_unconfirmed(task, backpressure);
        self.confirm(1);
    }

    /// The same, but the pipeline is not idle until the caller has [confirmed](Self::confirm) it.
    #[inline(always)]
    pub(super) fn put_unconfirmed(&self, task: Task<T>, backpressure: &mut Backpressure) {
        match self {
            Self::Stage(inlet) => inlet.arrive(task, Permit::default()),
            Self::Outputs(outputs) => outputs.put(task, backpressure),
        }
    }

    /// Counts so many outputs as readable. A busy worker does this once for many.
    pub(super) fn confirm(&self, tasks: usize) {
        if let Self::Outputs(outputs) = self
            && outputs.tx.is_some()
        {
            outputs.node.count(Event::Passed, tasks);
        }
    }

    /// Passes on a task that has been counted. It first waits for room in the next stage, until `stop` ends.
    pub(super) async fn send(
        &self,
        task: Task<T>,
        stop: impl Future<Output = ()>,
        backpressure: &mut Backpressure,
    ) {
        let Self::Stage(inlet) = self else {
            return self.put(task, backpressure);
        };
        let permit = unless(pin!(inlet.queue.reserve()), pin!(stop)).await;
        inlet.arrive(task, permit.ok().flatten().unwrap_or_default());
    }
}

/// The last node of a pipeline.
pub(crate) struct OutputQueue<T> {
    pub node: Node,
    /// Without it outputs are dropped, but for those that a caller awaits.
    pub tx: Option<Sender<T>>,
    /// Tasks with one key share their output.
    pub copy: fn(&T) -> T,
}

impl<T: Send + 'static> OutputQueue<T> {
    #[inline(always)]
    fn put(self: &Arc<Self>, task: Task<T>, backpressure: &mut Backpressure) {
        match task.header.into_completion() {
            None => self.stream(task.value, backpressure),
            Some(completion) => {
                if let Some(output) = completion.offer_output(task.value, self.copy) {
                    self.stream(output, backpressure);
                }
                completion.end();
            }
        }
    }

    #[inline(always)]
    fn stream(self: &Arc<Self>, output: T, backpressure: &mut Backpressure) {
        let Some(tx) = &self.tx else {
            return discard(output);
        };
        match tx.try_send(output) {
            Ok(()) => {}
            Err(TrySendError::Full(output)) => {
                discard(tx.force_send(output));
                backpressure.add(self);
            }
            Err(unwanted) => discard(unwanted),
        }
    }
}

impl<T: Send + 'static> Buffer for OutputQueue<T> {
    fn room(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if let Some(tx) = &self.tx {
                drop(tx.reserve().await);
            }
        })
    }
}
