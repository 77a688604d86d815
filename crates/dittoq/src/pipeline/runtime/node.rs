//! A place in a pipeline's graph, and the two ways in which a task ends there unfinished.

use std::any::Any;
use std::sync::{Arc, Mutex, Weak};

use super::backpressure::Backpressure;
use super::pipeline_shared::PipelineShared;
use crate::pipeline::task::{
    Body, Completion, DeadLetter, Event, Header, ResendError, Shard, TaskError, Unfinished,
    discard, lock,
};

#[derive(Clone)]
pub(crate) struct Node {
    pub pipeline: Arc<PipelineShared>,
    pub index: usize,
    pub name: Arc<str>,
}

/// A task that has failed for good.
pub(super) struct Failure {
    pub header: Header,
    pub body: Body,
    pub attempts: u32,
    pub error: TaskError,
    /// Where its dead letter can be sent again.
    pub resend_to: Option<Weak<dyn Resend>>,
}

/// What takes a dead letter's task again, whatever its type.
pub(super) trait Resend: Send + Sync {
    /// Calls `header` once nothing but [`Node::readmit`] can fail.
    fn resend(&self, task: &dyn Any, header: &dyn Fn(&Node) -> Header) -> Result<(), ResendError>;
}

impl Node {
    #[inline]
    pub(super) fn shard(&self) -> Shard<'_> {
        self.pipeline.counters.shard(self.index)
    }

    #[inline]
    pub(super) fn count(&self, event: Event, times: usize) {
        self.shard().count(event, times);
    }

    /// Counts a task that comes from outside the pipeline, unless that has ended.
    pub(super) fn readmit(&self) -> Result<(), ResendError> {
        let _ending = lock(&self.pipeline.ending);
        if self.pipeline.stop.is_cancelled() {
            return Err(ResendError::ENDED);
        }
        self.count(Event::Fed, 1);
        Ok(())
    }

    /// Ends a task as a dead letter. Every dead letter is made here.
    pub(super) fn dead_letter(&self, mut failure: Failure, backpressure: &mut Backpressure) {
        failure.header.leave();
        self.count(Event::Dead, 1);
        let (id, attempts) = (failure.header.id, failure.attempts);
        let completion = failure.header.into_completion().unwrap_or_default();
        let letter = DeadLetter::new(&self.name, id, failure.body, attempts, failure.error);

        let parent = completion.span.as_ref().and_then(|it| it.id());
        let (stage, error) = (&*self.name, letter.error());
        tracing::warn!(target: "dittoq", parent: parent, stage, id, attempts, %error, "dead letter");
        let if_resent = completion.fail(&letter);
        if let Some(target) = failure.resend_to {
            letter.set_resend(resender(target, id, if_resent));
        }
        match completion.offer_dead_letter(&letter) {
            true => self.pipeline.dead_letters.put(letter, backpressure),
            false => discard(letter),
        }
        completion.end();
        self.count(Event::Posted, 1);
        self.pipeline.progress.notify();
    }

    /// Ends a task that a shutdown has left unfinished. It goes to the user, unless it came of a
    /// message that a server will deliver again.
    pub(super) fn hand_back(&self, mut header: Header, body: Body) {
        let is_on_server = header.is_on_server();
        header.leave();
        let unfinished = Unfinished::new(&self.name, header.id, body);
        match is_on_server {
            true => discard(unfinished),
            false => lock(&self.pipeline.unfinished).push(unfinished),
        }
        self.count(Event::HandedBack, 1);
        drop(header);
        self.pipeline.progress.notify();
    }
}

/// Only the first task to be sent again gets `completion`.
fn resender(
    target: Weak<dyn Resend>,
    id: u64,
    completion: Completion,
) -> impl Fn(&dyn Any) -> Result<(), ResendError> + Send + Sync {
    let completion = Mutex::new(completion);
    move |task| {
        let header = |node: &Node| {
            let completion = std::mem::take(&mut *lock(&completion));
            Header::new(id, node.pipeline.clock.now(), Some(completion)).with_span()
        };
        (target.upgrade().ok_or(ResendError::ENDED)?).resend(task, &header)
    }
}
