//! What becomes of a run that has ended: a commit, a retry, a dead letter, or nothing.

use std::pin::pin;

use tokio::time::Instant;

use super::{Times, Worker};
use crate::dispatch::contain::discard;
use crate::dispatch::crew::Seat;
use crate::dispatch::form::{Form, Made};
use crate::dispatch::ledger::Entry;
use crate::dispatch::lineage::Lineage;
use crate::dispatch::order::Turn;
use crate::dispatch::retry;
use crate::dispatch::run::{Outcome, Role, Run};
use crate::dispatch::stage::Stage;
use crate::dispatch::task::{Job, Task};
use crate::dispatch::wait::unless;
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
                outcome.discard();
                run.job.discard();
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
        let fed = self.cx.commit().map(F::tasks_in);
        let is_overfull = match made {
            Made::One(output) => {
                let (lineage, turn) = job.first.leave();
                self.feed(fed, lineage.as_ref(), times.ended);
                self.book(&job.first, times, Entry::Passed);
                let output = Task::new(job.first.id, output, lineage, times.ended);
                discard(job);
                self.forward(output, turn).await
            }
            Made::Many(outputs) => Box::pin(self.split(job.first, outputs, fed, times)).await,
            Made::Each(outputs) => Box::pin(self.pass_each(job, outputs, fed, times)).await,
        };
        if is_overfull {
            let (stage, now) = (&*self.stage, &mut self.now);
            let stop = pin!(stopped(stage, &self.seat, now));
            _ = unless(Box::pin(stage.outlet.room()).as_mut(), stop).await;
        }
    }

    /// Commits the many outputs of a task. True if they overfilled the stream of outputs.
    async fn split(
        &mut self,
        mut task: Task<F::In>,
        outputs: Vec<F::Out>,
        fed: Option<Vec<F::In>>,
        times: Times,
    ) -> bool {
        let (lineage, turn) = task.leave();
        self.feed(fed, lineage.as_ref(), times.ended);
        let station = &self.stage.station;
        let (stage, count) = (station.index, outputs.len());
        station.page().enter(Entry::Born, count);
        self.book(&task, times, Entry::Split);
        discard(task);
        let numbered = outputs.into_iter().enumerate();
        let outputs =
            (numbered.zip(station.hub.child_ids(count)..)).map(|((index, output), id)| {
                let lineage = lineage.as_ref().map(|it| it.child(stage, index, count));
                Task::new(id, output, lineage, times.ended)
            });
        let mut is_overfull = false;
        match turn {
            Some(turn) => self.stage.sequencer.fill(turn, outputs.collect()),
            None => {
                for output in outputs {
                    is_overfull |= self.forward(output, None).await;
                }
            }
        }
        lineage.into_iter().for_each(Lineage::end);
        is_overfull
    }

    /// Commits the outputs of a batch. True if they overfilled the stream of outputs.
    async fn pass_each(
        &mut self,
        mut job: Job<F::In>,
        outputs: Vec<F::Out>,
        fed: Option<Vec<F::In>>,
        times: Times,
    ) -> bool {
        // Every key is free before anything is fed, or a fed task could be skipped for a task that
        // has run already.
        let left = Vec::from_iter(job.tasks_mut().map(Task::leave));
        if fed.is_some() {
            let parent = Lineage::of_batch(left.iter().filter_map(|it| it.0.as_ref()));
            self.feed(fed, Some(&parent), times.ended);
            parent.end();
        }
        job.tasks()
            .for_each(|task| self.book(task, times, Entry::Passed));
        let mut is_overfull = false;
        for ((task, output), (lineage, turn)) in job.into_tasks().zip(outputs).zip(left) {
            let output = Task::new(task.id, output, lineage, times.ended);
            discard(task);
            is_overfull |= self.forward(output, turn).await;
        }
        is_overfull
    }

    /// Never waits for room: the workers that would make some may all be here too.
    #[inline]
    fn feed(&self, tasks: Option<Vec<F::In>>, parent: Option<&Lineage>, now: Instant) {
        let Some(tasks) = tasks else { return };
        let station = &self.stage.station;
        if let Some(batching) = self.stage.form.batching() {
            batching.note_feeding();
        }
        station.page().enter(Entry::Fed, tasks.len());
        let ids = station.hub.child_ids(tasks.len())..;
        for ((index, task), id) in tasks.into_iter().enumerate().zip(ids) {
            let lineage = parent.and_then(|it| it.fed(station.index, index));
            (self.stage.entrance()).force(Task::new(id, task, lineage, now));
        }
    }

    /// Sends an output on, or leaves it to wait for its turn. True if the stream of outputs was full.
    #[inline]
    async fn forward(&mut self, output: Task<F::Out>, turn: Option<Turn>) -> bool {
        let stage = &*self.stage;
        if let Some(turn) = turn {
            stage.sequencer.fill(turn, vec![output]);
            return false;
        }
        let stop = stopped(stage, &self.seat, &mut self.now);
        let is_overfull = stage.outlet.send(output, stop).await;
        stage.station.page().enter(Entry::Delivered, 1);
        is_overfull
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
        discard(error);
    }

    async fn bury(&self, mut task: Task<F::In>, error: TaskError, times: Times) {
        let (stage, attempts) = (&self.stage, task.attempt());
        let (lineage, turn) = task.leave();
        self.book(&task, times, Entry::Dead);
        if let Some(turn) = turn {
            stage.sequencer.fill(turn, Vec::new());
        }
        let name = &stage.station.name;
        let letter = DeadLetter::new(name, &stage.inlet, task.id, task.value, attempts, error);
        stage.station.post(letter, lineage).await;
    }

    /// Enters the end of a task in the ledger, with the times of the run that decided it.
    #[inline]
    fn book(&self, task: &Task<F::In>, Times { started, ended }: Times, entry: Entry) {
        let (queue_wait, duration) = (started - task.queued, ended - started);
        let mut page = self.stage.station.page();
        page.time(queue_wait, duration, 1);
        page.enter(entry, 1);
    }

    /// Leaves a run that is not wanted. If no other run has the job, it goes back to the channel,
    /// or during a shutdown to the server that it came from.
    pub(super) fn put_back(&self, run: Run<F::In>) {
        if !run.is_last_to_leave() {
            return run.job.discard();
        }
        let (stage, station) = (&self.stage, &self.stage.station);
        for task in run.job.into_tasks() {
            if stage.gives_back_on_leaving(&task) && station.hub.leaving.is_cancelled() {
                task.give_back(station);
            } else {
                stage.inlet.requeue(task);
            }
        }
    }
}

/// What a worker does while it waits for room downstream: it waits for the stop.
async fn stopped<F: Form>(stage: &Stage<F>, seat: &Seat, now: &mut Option<Instant>) {
    *now = None;
    stage.station.hub.nudge();
    seat.until(|| stage.station.crew.is_stopped()).await;
}
