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
    #[inline]
    pub(super) fn has_room(&self) -> bool {
        match self {
            Self::Stage(inlet) => inlet.queue.has_room(),
            Self::Outputs(_) => true,
        }
    }

    /// Passes on a task that has been counted, with no regard to room.
    #[inline]
    pub(super) fn put(&self, task: Task<T>, backpressure: &mut Backpressure) {
        match self {
            Self::Stage(inlet) => inlet.arrive(task, Permit::default()),
            Self::Outputs(outputs) => outputs.put(task, backpressure),
        }
    }

    /// The same, but it first waits for room in the next stage, until `stop` ends.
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
    #[inline]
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
        if self.tx.is_some() {
            self.node.count(Event::Passed, 1);
        }
    }

    #[inline]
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
