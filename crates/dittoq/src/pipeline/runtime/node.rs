//! A place in a pipeline's graph, and the two ways in which a task ends there unfinished.

use std::any::Any;
use std::sync::Arc;

use super::backpressure::Backpressure;
use super::pair::{self, AnyTask};
use super::pipeline_shared::PipelineShared;
use super::resend::resender;
use crate::pipeline::task::{
    DeadLetter, Event, Header, ResendError, Shard, Task, TaskError, Time, Unfinished, discard, lock,
};

#[derive(Clone)]
pub(crate) struct Node {
    pub pipeline: Arc<PipelineShared>,
    pub index: usize,
    pub name: Arc<str>,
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

    /// Copies the task of one of this node's dead letters and counts it, unless the pipeline has
    /// ended.
    pub(super) fn readmit<T: 'static>(
        &self,
        task: &dyn Any,
        copy: fn(&T) -> T,
        header: &dyn Fn(Time) -> Header,
    ) -> Result<Task<T>, ResendError> {
        let value = copy(task.downcast_ref().expect("the letter came from here"));
        let header = header(self.pipeline.clock.now());
        let _ending = lock(&self.pipeline.ending);
        if self.pipeline.stop.is_cancelled() {
            return Err(ResendError::ENDED);
        }
        self.count(Event::Fed, 1);
        Ok(Task { header, value })
    }

    /// Ends a task as a dead letter. Every dead letter is made here.
    pub(super) fn dead_letter(
        &self,
        task: AnyTask,
        attempts: u32,
        error: TaskError,
        backpressure: &mut Backpressure,
    ) {
        let emitted = task.header.emitted();
        let Some(task) = self.leave(task) else {
            return discard(error);
        };
        self.count(Event::Dead, 1);
        let id = task.header.id;
        let completion = task.header.into_completion().unwrap_or_default();
        let letter = DeadLetter::new(&self.name, id, task.body, attempts, error);

        let parent = completion.span.as_ref().and_then(|it| it.id());
        let (stage, error) = (&*self.name, letter.error());
        tracing::warn!(target: "dittoq", parent: parent, stage, id, attempts, %error, "dead letter");
        let if_resent = completion.fail(&letter);
        if let Some(target) = task.resend_to {
            letter.set_resend(resender(target, id, (if_resent, emitted)));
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
    pub(super) fn hand_back(&self, task: AnyTask) {
        // Leaving adds the messages of tasks that its key kept out, which would not bring it back.
        let may_be_on_server = task.header.is_on_server() || task.header.pair().is_some();
        let Some(AnyTask { header, body, .. }) = self.leave(task) else {
            return;
        };
        let unfinished = Unfinished::new(&self.name, header.id, body);
        match may_be_on_server && header.is_on_server() {
            true => discard(unfinished),
            false => lock(&self.pipeline.unfinished).push(unfinished),
        }
        self.count(Event::HandedBack, 1);
        drop(header);
        self.pipeline.progress.notify();
    }

    /// Ends the stay of an unfinished task, and gives [what the user should get](pair::whole).
    fn leave(&self, mut task: AnyTask) -> Option<AnyTask> {
        task.header.leave();
        let whole = pair::whole(task);
        if whole.is_none() {
            self.skip();
        }
        whole
    }

    /// Ends a task that another stands for.
    pub(super) fn skip(&self) {
        self.count(Event::Skipped, 1);
        self.pipeline.progress.notify();
    }
}
