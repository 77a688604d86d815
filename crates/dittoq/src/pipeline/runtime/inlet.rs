//! The way into a stage: what a task needs before it is queued, and how it leaves unfinished.

use std::any::Any;
use std::sync::{Arc, Weak};

use super::kind::TaskType;
use super::node::{Failure, Node, Resend};
use super::stage_shared::StageShared;
use crate::pipeline::policy::{Keyed, Keys};
use crate::pipeline::queue::{Permit, Queue};
use crate::pipeline::task::{Event, Header, ResendError, Task, TaskError, discard};

pub(crate) struct Inlet<T> {
    pub(super) stage: Arc<StageShared>,
    pub queue: Arc<Queue<T>>,
    pub task_type: TaskType<T>,
    pub(super) keys: Option<Box<dyn Keys<T>>>,
    /// A stage of batches must know whether a task is still on its way in.
    pub(super) counts_queued: bool,
}

impl<T: Send + 'static> Inlet<T> {
    #[inline]
    pub(super) fn node(&self) -> &Node {
        &self.stage.node
    }

    /// Puts in a task that is new to the stage, and has been counted.
    #[inline(always)]
    pub fn put(&self, task: Task<T>, permit: Permit<'_, T>) {
        match self.queue.outbox() {
            Some(_) => self.queue.store(task, permit),
            None => self.admit(task, permit),
        }
    }

    /// The same, for a task that an earlier node has sent.
    #[inline(always)]
    pub(super) fn arrive(&self, task: Task<T>, permit: Permit<'_, T>) {
        self.put(task, permit);
        if self.counts_queued {
            self.node().count(Event::Queued, 1);
        }
    }

    /// Queues a new task for this process's workers, unless its key keeps it out.
    #[inline(always)]
    pub(super) fn admit(&self, mut task: Task<T>, permit: Permit<'_, T>) {
        match &self.keys {
            Some(keys) if !self.take_key(&**keys, &mut task) => self.skip(task),
            _ => self.queue.put(task, permit),
        }
    }

    /// Says whether the task is still to run. If not, the key's holder stands for it now.
    fn take_key(&self, keys: &dyn Keys<T>, task: &mut Task<T>) -> bool {
        let extras = task.header.extras_mut();
        let count_as_joined = extras.completion.join_counter();
        match keys.take(&task.value, &mut extras.completion) {
            Keyed::Held(key) => extras.key = Some(key),
            Keyed::Unknown => {}
            Keyed::Joined => {
                if let Some(count) = count_as_joined {
                    count(&self.node().pipeline.joined_messages);
                }
                return false;
            }
        }
        true
    }

    fn skip(&self, task: Task<T>) {
        self.node().count(Event::Skipped, 1);
        self.node().pipeline.progress.notify();
        discard(task);
    }

    /// Whether a shutdown gives a task back to this stage's server, instead of starting it.
    pub(super) fn gives_back_on_leaving(&self, header: &Header) -> bool {
        self.queue.outbox().is_some() && header.is_on_server()
    }

    pub(super) fn hand_back(&self, task: Task<T>) {
        let body = (self.task_type.into_body)(task.value);
        self.node().hand_back(task.header, body);
    }

    /// A task of this stage as one that has failed for good, and can be sent here again.
    pub(super) fn failure(
        self: &Arc<Self>,
        task: Task<T>,
        attempts: u32,
        error: TaskError,
    ) -> Failure {
        Failure {
            header: task.header,
            body: (self.task_type.into_body)(task.value),
            attempts,
            error,
            resend_to: Some(Arc::downgrade(self) as Weak<Self>),
        }
    }

    /// A counted copy of the task of one of this stage's dead letters.
    pub(super) fn readmit(
        &self,
        task: &dyn Any,
        header: &dyn Fn(&Node) -> Header,
    ) -> Result<Task<T>, ResendError> {
        let value = task
            .downcast_ref()
            .expect("the letter came from this stage");
        let value = (self.task_type.copy)(value);
        let header = header(self.node());
        self.node().readmit()?;
        Ok(Task { header, value })
    }
}

impl<T: Send + 'static> Resend for Inlet<T> {
    fn resend(&self, task: &dyn Any, header: &dyn Fn(&Node) -> Header) -> Result<(), ResendError> {
        self.admit(self.readmit(task, header)?, Permit::default());
        Ok(())
    }
}
