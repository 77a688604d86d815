//! What a worker owes the tasks that were sent with an id: their status, and their cancellation.

use std::mem;

use super::state::Worker;
use crate::pipeline::runtime::kind::{RunOutput, StageKind};
use crate::pipeline::task::{Header, Task, TaskBatch, discard};

impl<K: StageKind> Worker<'_, K> {
    /// Notes that the run begins, without its cancelled tasks. It is false if none is left.
    pub fn note_start(&mut self) -> bool {
        if self.run.is_cancelled() {
            self.leave_cancelled();
            return false;
        }
        // The runs of a race must all have the same tasks.
        if self.run.race.is_none() && self.run.has_cancelled() {
            self.drop_cancelled();
        }
        let (headers, node) = (&self.run.tasks.headers, self.node);
        for header in headers {
            if let Some(tracker) = header.tracker() {
                node.pipeline
                    .tasks
                    .begin(tracker, node.index, header.attempt());
            }
        }
        !headers.is_empty()
    }

    /// Leaves a run whose tasks are all cancelled. If no other run has them, they end here.
    pub fn leave_cancelled(&mut self) {
        match self.run.is_last_to_leave() {
            true => _ = self.drop_cancelled(),
            false => self.run.tasks.clear(),
        }
    }

    /// Ends the cancelled tasks of a run that has won, and gives the outputs of any others.
    #[cold]
    pub fn without_cancelled(&mut self, output: RunOutput<K::Out>) -> Option<RunOutput<K::Out>> {
        let mut were_cancelled = self.drop_cancelled().into_iter();
        match output {
            RunOutput::Each(mut outputs) if self.run.tasks.len() > 0 => {
                let unwanted = outputs.extract_if(.., |_| were_cancelled.next() == Some(true));
                unwanted.for_each(discard);
                Some(RunOutput::Each(outputs))
            }
            output => {
                self.cx.cancel();
                output.discard();
                self.unrecorded.stopwatch.rest(self.node);
                None
            }
        }
    }

    /// Ends the run's cancelled tasks, and says for each task whether it was one.
    fn drop_cancelled(&mut self) -> Vec<bool> {
        let TaskBatch { headers, values } = mem::take(&mut self.run.tasks);
        let were_cancelled = Vec::from_iter(headers.iter().map(Header::is_cancelled));
        let mut values = values.into_iter();
        for (header, is_cancelled) in headers.into_iter().zip(&were_cancelled) {
            match values.next() {
                Some(value) if !is_cancelled => self.run.tasks.push(Task { header, value }),
                value => {
                    discard(value);
                    self.stage.cancel(header);
                }
            }
        }
        were_cancelled
    }
}
