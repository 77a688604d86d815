//! What becomes of a run that has ended: a commit, a retry, a dead letter, or nothing.

use tokio::time::Instant;

use super::{Times, Worker};
use crate::dispatch::contain::discard;
use crate::dispatch::form::{Form, Made};
use crate::dispatch::ledger::Entry;
use crate::dispatch::lineage::Lineage;
use crate::dispatch::order::Turn;
use crate::dispatch::retry;
use crate::dispatch::run::{Outcome, Role, Run};
use crate::dispatch::task::{Job, Task};
use crate::pipeline::{DeadLetter, ErrorKind, TaskError};

impl<F: Form> Worker<F> {
    /// Commits a run, or retries its job, or lets another run decide.
    #[inline]
    pub(super) async fn settle(&mut self, run: Run<F::In>, outcome: Outcome<F::Out>, times: Times) {
        match outcome {
            Outcome::Made(made) if run.wins() => self.commit(run, made, times).await,
            Outcome::Failed(error) if run.is_last_to_leave() => {
                self.cx.cancel();
                Box::pin(self.fail(run.job, error, times)).await;
            }
            Outcome::Stopped => {
                self.cx.cancel();
                self.put_back(run);
            }
            outcome => {
                self.cx.cancel();
                self.stage.station.counters.discarded_runs.increment();
                discard(outcome);
                discard(run);
            }
        }
    }

    /// Makes this run's result the task's one result, and sends it on.
    #[inline]
    async fn commit(&mut self, run: Run<F::In>, made: Made<F::Out>, times: Times) {
        let Run { mut job, role, .. } = run;
        if role == Role::Hedge {
            self.stage.station.counters.hedge_wins.increment();
        }
        let (lineage, turn) = job.first.leave();
        if let Some(fed) = self.cx.commit() {
            self.feed(F::tasks_in(fed), lineage.as_ref(), times.ended);
        }
        match made {
            Made::One(output) => {
                self.book(&job.first, times, Entry::Passed);
                let output = Task::new(job.first.id, output, lineage, times.ended);
                discard(job);
                self.forward(output, turn).await;
            }
            Made::Many(outputs) => {
                Box::pin(self.split(job.first, outputs, (lineage, turn), times)).await;
            }
            Made::Each(outputs) => {
                Box::pin(self.pass_each(job, outputs, (lineage, turn), times)).await;
            }
        }
    }

    async fn split(
        &mut self,
        task: Task<F::In>,
        outputs: Vec<F::Out>,
        (lineage, turn): (Option<Lineage>, Option<Turn>),
        times: Times,
    ) {
        let station = &self.stage.station;
        station.page().enter(Entry::Born, outputs.len());
        self.book(&task, times, Entry::Split);
        discard(task);
        let ids = station.hub.child_ids(outputs.len())..;
        let (stage, count) = (station.index, outputs.len());
        let outputs = outputs
            .into_iter()
            .enumerate()
            .zip(ids)
            .map(|((index, output), id)| {
                Task::new(
                    id,
                    output,
                    lineage.as_ref().map(|it| it.child(stage, index, count)),
                    times.ended,
                )
            });
        match turn {
            Some(turn) => self.stage.sequencer.fill(turn, outputs.collect()),
            None => {
                for output in outputs {
                    self.forward(output, None).await;
                }
            }
        }
        lineage.into_iter().for_each(Lineage::end);
    }

    async fn pass_each(
        &mut self,
        job: Job<F::In>,
        outputs: Vec<F::Out>,
        first: (Option<Lineage>, Option<Turn>),
        times: Times,
    ) {
        let mut first = Some(first);
        for (mut task, output) in job.into_tasks().zip(outputs) {
            let (lineage, turn) = first.take().unwrap_or_else(|| task.leave());
            self.book(&task, times, Entry::Passed);
            let output = Task::new(task.id, output, lineage, times.ended);
            discard(task);
            self.forward(output, turn).await;
        }
    }

    /// Never waits for room: the workers that would make some may all be here too.
    fn feed(&self, tasks: Vec<F::In>, parent: Option<&Lineage>, now: Instant) {
        let station = &self.stage.station;
        station.page().enter(Entry::Fed, tasks.len());
        let ids = station.hub.child_ids(tasks.len())..;
        for ((index, task), id) in tasks.into_iter().enumerate().zip(ids) {
            let lineage = parent.and_then(|it| it.fed(station.index, index));
            (self.stage.entrance()).force(Task::new(id, task, lineage, now));
        }
    }

    #[inline]
    async fn forward(&mut self, output: Task<F::Out>, turn: Option<Turn>) {
        if let Some(turn) = turn {
            return self.stage.sequencer.fill(turn, vec![output]);
        }
        let station = &self.stage.station;
        let stop = async {
            self.now = None;
            station.hub.nudge();
            self.seat.until(|| station.crew.is_stopped()).await;
        };
        self.stage.outlet.send(output, stop).await;
    }

    /// Deals with an attempt whose every run has failed.
    async fn fail(&mut self, job: Job<F::In>, error: TaskError, times: Times) {
        let (stage, settings) = (&self.stage, &self.policy.settings);
        self.now = None;
        // Nobody knows which task failed a batch, so each gets a run of its own.
        let is_shared = job.len() > 1;
        let attempt = job.first.attempt();
        if !is_shared && (attempt > settings.retries() || error.kind() == ErrorKind::Permanent) {
            return self.bury(job.first, error, times).await;
        }
        for task in job.into_tasks() {
            let delay = retry::backoff(attempt, settings.backoff_min(), settings.backoff_max());
            let (name, id) = (&*stage.station.name, task.id);
            tracing::debug!(target: "dittoq", stage = name, id, attempt, %error, ?delay, "retry");
            retry::schedule(&stage.inlet, task, delay);
        }
    }

    async fn bury(&self, mut task: Task<F::In>, error: TaskError, times: Times) {
        let (stage, hub) = (&self.stage, &self.stage.station.hub);
        let (name, id, attempts) = (&stage.station.name, task.id, task.attempt());
        let (lineage, turn) = task.leave();
        self.book(&task, times, Entry::Dead);
        if let Some(turn) = turn {
            stage.sequencer.fill(turn, Vec::new());
        }
        let parent = lineage.as_ref().and_then(|it| it.span.as_ref()?.id());
        tracing::warn!(target: "dittoq", parent: parent, stage = &**name, id, attempts, %error, "dead letter");
        let letter = DeadLetter::new(name, &stage.inlet, id, task.value, attempts, error);
        hub.nudge();
        if lineage
            .as_ref()
            .is_none_or(|it| it.offer_dead_letter(&letter))
        {
            hub.dead_letters.post(letter, &hub.stop).await;
        }
        lineage.into_iter().for_each(Lineage::end);
    }

    /// Enters the end of a task in the ledger, with the times of the run that decided it.
    #[inline]
    fn book(&self, task: &Task<F::In>, Times { started, ended }: Times, entry: Entry) {
        let (queue_wait, duration) = (started - task.queued, ended - started);
        let mut page = self.stage.station.page();
        page.time(queue_wait, duration, 1);
        page.enter(entry, 1);
    }

    /// Leaves a run that is not wanted. If no other run has the job, it goes back to the channel.
    pub(super) fn put_back(&self, run: Run<F::In>) {
        if run.is_last_to_leave() {
            (run.job.into_tasks()).for_each(|task| self.stage.inlet.requeue(task));
        } else {
            discard(run);
        }
    }
}
