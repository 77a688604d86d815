//! What follows a task from stage to stage: its span, and whoever awaits its end.

use std::any::Any;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::oneshot;
use tracing::Span;

use super::contain::contain;
use super::lock;
use super::remote::{Branch, Trace};
use super::task::Payload;
use crate::pipeline::{DeadLetter, TaskError};

/// What `submit` is told. If its task is handed back, the sender is dropped instead.
pub(crate) enum Answer {
    Output(Box<dyn Any + Send>),
    /// The output was shared with another task, and its `Clone` panicked.
    NoCopy(TaskError),
    Dead(DeadLetter),
    NoOutput,
}

/// A call of `submit`.
struct Caller {
    /// How many tasks that came of the submitted one have yet to end.
    open: AtomicUsize,
    reply: Mutex<Option<oneshot::Sender<Answer>>>,
}

impl Caller {
    fn take_reply(&self) -> Option<oneshot::Sender<Answer>> {
        lock(&self.reply).take()
    }

    fn is_waiting(&self) -> bool {
        lock(&self.reply).as_ref().is_some_and(|it| !it.is_closed())
    }
}

/// Answers a caller, and says whether it still waits. If not, the answer is dropped here.
fn tell(reply: oneshot::Sender<Answer>, answer: Answer) -> bool {
    contain(|| reply.send(answer).is_ok()).unwrap_or(false)
}

#[derive(Clone, Default)]
pub(crate) struct Lineage {
    pub span: Option<Span>,
    /// More than one only where tasks with one key were joined.
    callers: Vec<Arc<Caller>>,
    /// A task that nobody awaits was joined to this one, so the streams are owed the result too.
    also_streamed: bool,
    /// Present if the task came of a message that a server still has.
    pub(super) trace: Option<Box<Trace>>,
}

impl Lineage {
    pub fn add_caller(&mut self, reply: oneshot::Sender<Answer>) {
        self.callers.push(Arc::new(Caller {
            open: AtomicUsize::new(1),
            reply: Mutex::new(Some(reply)),
        }));
    }

    /// The lineage of a new input, whose span is a child of the sender's.
    #[inline]
    pub fn of_input(id: u64) -> Option<Self> {
        let span = tracing::info_span!(target: "dittoq", "task", id);
        (!span.is_disabled()).then(|| Self {
            span: Some(span),
            ..Self::default()
        })
    }

    pub(super) fn into_option(self) -> Option<Self> {
        (self.span.is_some() || !self.callers.is_empty() || self.trace.is_some()).then_some(self)
    }

    fn is_streamed(&self) -> bool {
        self.callers.is_empty() || self.also_streamed
    }

    /// Makes this task stand for `other` too.
    pub(super) fn merge(&mut self, other: Self) {
        self.also_streamed = self.is_streamed() || other.is_streamed();
        if !other.callers.is_empty() && self.callers.len() == self.callers.capacity() {
            // Callers that gave up would pile up behind a slow task. The spare room keeps the cost
            // of this search constant for each caller.
            self.callers.retain(|it| it.is_waiting());
            self.callers.reserve(self.callers.len());
        }
        self.callers.extend(other.callers);
        Trace::merge(&mut self.trace, other.trace);
    }

    /// The lineage of one of this task's `count` outputs.
    pub(super) fn child(&self, stage: usize, index: usize, count: usize) -> Self {
        for caller in &self.callers {
            caller.open.fetch_add(1, Ordering::Relaxed);
        }
        let branch = match count {
            1 => Branch::Only,
            _ => Branch::Output { stage, index },
        };
        let trace = (self.trace.as_ref()).map(|it| it.branch(branch));
        Self {
            trace,
            ..self.clone()
        }
    }

    /// What the tasks that a batch feeds come of: the span of its first task, and the messages of
    /// all. It must be [ended](Self::end) once they are made.
    pub(super) fn of_batch<'a>(members: impl Iterator<Item = &'a Self> + Clone) -> Self {
        Self {
            span: members.clone().find_map(|it| it.span.clone()),
            trace: Trace::of_all(members.filter_map(|it| it.trace.as_deref())),
            ..Self::default()
        }
    }

    /// The lineage of a task that this one feeds to its own stage. It answers no caller.
    pub(super) fn fed(&self, stage: usize, index: usize) -> Option<Self> {
        let span = self.span.clone();
        Self {
            span,
            trace: (self.trace.as_ref()).map(|it| it.branch(Branch::Fed { stage, index })),
            ..Self::default()
        }
        .into_option()
    }

    /// Ends the task, after its children were made.
    pub(super) fn end(self) {
        self.trace.iter().for_each(|it| it.end());
        for caller in &self.callers {
            if caller.open.fetch_sub(1, Ordering::AcqRel) == 1
                && let Some(reply) = caller.take_reply()
            {
                _ = reply.send(Answer::NoOutput);
            }
        }
    }

    /// Gives an output to the callers that have had no answer, and returns it if the stream of
    /// outputs should have it. The output for a caller that has left is dropped.
    pub(super) fn offer_output<T: Payload>(&self, output: T) -> Option<T> {
        let mut replies = self.callers.iter().filter_map(|it| it.take_reply());
        // The stream has the original if it is owed the output, since it cannot carry an error.
        let owner = (!self.also_streamed).then(|| replies.next()).flatten();
        for reply in replies {
            let copy = contain(|| Answer::Output(Box::new(output.clone())));
            tell(reply, copy.unwrap_or_else(Answer::NoCopy));
        }
        let Some(owner) = owner else {
            return Some(output);
        };
        tell(owner, Answer::Output(Box::new(output)));
        None
    }

    /// Gives a dead letter to the callers that still wait, and says whether the stream of dead
    /// letters should have it.
    pub(super) fn offer_dead_letter(&self, letter: &DeadLetter) -> bool {
        self.trace.iter().for_each(|it| it.fail(letter));
        let mut heard = false;
        for reply in self.callers.iter().filter_map(|it| it.take_reply()) {
            heard |= tell(reply, Answer::Dead(letter.clone()));
        }
        self.also_streamed || !heard
    }
}
