//! The life of one task, again and again: take it, run it, and commit, retry or give it up.

mod sprint;

use std::future::poll_fn;
use std::mem;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use futures_util::FutureExt;
use tokio::time::Instant;

use super::batch::{self, Batching};
use super::contain::discard;
use super::crew::{Seat, SeatRef};
use super::form::{Form, Made};
use super::lap::Lap;
use super::ledger::Entry;
use super::lineage::Lineage;
use super::order::Turn;
use super::retry;
use super::run::{Execution, Outcome, Role, Run};
use super::stage::Stage;
use super::station::Policy;
use super::task::{Job, Task};
use super::wait::{spend_budget, unless};
use crate::channel::Receiver;
use crate::config::Hedge;
use crate::pipeline::{Context, DeadLetter, ErrorKind, TaskError};

pub(super) struct Worker<F: Form> {
    stage: Arc<Stage<F>>,
    seat: SeatRef,
    rx: Receiver<Task<F::In>>,
    cx: Context<F::Arg>,
    policy: Arc<Policy>,
    /// The crew's version when `policy` was read.
    version: Option<u64>,
    /// A retry that was met while gathering a batch, and runs next.
    held: Option<Task<F::In>>,
    /// When the last run ended, unless the worker has waited since. The next run starts then too,
    /// so a busy worker reads the clock once for each task.
    now: Option<Instant>,
    lap: Lap,
}

/// When a run started and ended.
#[derive(Clone, Copy)]
struct Times {
    started: Instant,
    ended: Instant,
}

impl<F: Form> Worker<F> {
    pub async fn live(stage: Arc<Stage<F>>, seat: SeatRef) {
        let mut worker = Self {
            rx: stage.rx.clone(),
            cx: Context::new(),
            policy: stage.station.policy(),
            version: None,
            held: None,
            now: None,
            lap: Lap::default(),
            stage,
            seat,
        };
        // Runs are fenced off one by one. This is for a `Clone` that panics inside the channel.
        while AssertUnwindSafe(worker.work())
            .catch_unwind()
            .await
            .is_err()
        {}
        worker.stage.station.hub.nudge();
    }

    async fn work(&mut self) {
        let stage = Arc::clone(&self.stage);
        let mut sprints = false;
        while self.held.is_some() || self.stays() {
            // In turns, since a sprint never waits for a task.
            sprints = !sprints && self.may_sprint();
            let run = match sprints {
                true => self.sprint(&stage).await,
                false => self.next_run().await,
            };
            let Some(run) = run else {
                continue;
            };
            if self.must_ask() && !Box::pin(self.admitted(&run)).await {
                self.put_back(run);
                continue;
            }
            let (outcome, times) = self.execute(&run).await;
            self.settle(run, outcome, times).await;
            poll_fn(|cx| Poll::Ready(spend_budget(cx))).await;
        }
    }

    /// Commits a run, or retries its job, or lets another run decide.
    #[inline]
    async fn settle(&mut self, run: Run<F::In>, outcome: Outcome<F::Out>, times: Times) {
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

    /// Catches up with any reload, and says whether the worker is still wanted.
    #[inline]
    fn stays(&mut self) -> bool {
        let station = &self.stage.station;
        let version = Some(station.crew.version());
        if mem::replace(&mut self.version, version) == version {
            return true;
        }
        self.policy = station.policy();
        let wanted = || station.policy().settings.workers();
        !station.crew.is_stopped() && !station.crew.retire(&self.seat, wanted)
    }

    /// Waits for a task, or failing that for a hedge. `None` means to look around and ask again.
    #[inline]
    async fn next_run(&mut self) -> Option<Run<F::In>> {
        let Self { stage, rx, now, .. } = self;
        let idle = pin!(idle(stage, &self.seat, &self.policy, self.version, now));
        let Some(batching) = stage.form.batching() else {
            return match unless(pin!(rx.recv_delivery()), idle).await {
                Ok(Some(delivery)) => Run::of(delivery),
                Ok(None) => closed(stage),
                Err(hedge) => hedge,
            };
        };
        match self.held.take() {
            Some(retry) => Some(Run::alone(Job::of(retry))),
            None => next_batch(stage, batching, rx, idle, &mut self.held).await,
        }
    }

    /// Whether there is a rate limit, or news that came while the worker waited for its task.
    #[inline]
    fn must_ask(&self) -> bool {
        self.policy.limiter.is_some() || Some(self.stage.station.crew.version()) != self.version
    }

    /// Waits for the rate limit, and says whether the run is still wanted.
    async fn admitted(&mut self, run: &Run<F::In>) -> bool {
        let station = &self.stage.station;
        self.now = None;
        station.hub.nudge();
        loop {
            let version = station.crew.version();
            if station.crew.is_stopped() {
                return false;
            }
            self.policy = station.policy();
            let Some(limiter) = &self.policy.limiter else {
                return true;
            };
            tokio::select! {
                biased;
                () = run.lost() => return false,
                () = limiter.admit() => return true,
                () = self.seat.until(|| station.crew.version() != version) => {}
            }
        }
    }

    #[inline]
    async fn execute(&mut self, run: &Run<F::In>) -> (Outcome<F::Out>, Times) {
        let (stage, settings) = (&*self.stage, &self.policy.settings);
        let hedge = settings.hedge();
        match run.role {
            Role::Owner if hedge != Hedge::Off => stage.hedger.earn(settings.hedge_budget()),
            Role::Hedge => stage.station.counters.hedges.increment(),
            _ => {}
        }
        let first = &run.job.first;
        (self.cx).begin(first.id, first.attempt(), run.role != Role::Owner);
        let waited_to_fill = stage.form.batching().is_some();
        let started = (self.now.filter(|_| !waited_to_fill)).unwrap_or_else(Instant::now);

        self.seat.set_running(run.job.len());
        let outcome = self.execution(run, started).outcome(&self.cx).await;
        let times = self.end_run(started);
        if let (Role::Owner, Hedge::Percentile(percentile)) = (run.role, hedge) {
            (self.stage.hedger).record(times.ended - started, percentile);
        }
        (outcome, times)
    }

    #[inline]
    fn execution<'a>(&'a self, run: &'a Run<F::In>, started: Instant) -> Execution<'a, F> {
        Execution {
            stage: &self.stage,
            policy: &self.policy,
            seat: &self.seat,
            run,
            started,
        }
    }

    #[inline]
    fn end_run(&mut self, started: Instant) -> Times {
        self.seat.set_running(0);
        let ended = *self.now.insert(Instant::now());
        Times { started, ended }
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
    fn put_back(&self, run: Run<F::In>) {
        if run.is_last_to_leave() {
            (run.job.into_tasks()).for_each(|task| self.stage.inlet.requeue(task));
        } else {
            discard(run);
        }
    }
}

/// What a worker does while it has no task: it takes a hedge, or gives `None` on news for the crew.
async fn idle<F: Form>(
    stage: &Stage<F>,
    seat: &Seat,
    policy: &Policy,
    version: Option<u64>,
    now: &mut Option<Instant>,
) -> Option<Run<F::In>> {
    *now = None;
    stage.station.hub.nudge();
    let news = pin!(seat.until(|| Some(stage.station.crew.version()) != version));
    if policy.settings.hedge() == Hedge::Off {
        news.await;
        return None;
    }
    let hedge = pin!(stage.hedger.take(|| stage.rx.is_empty()));
    let (job, race, runner) = unless(news, hedge).await.err()?;
    Some(Run::racing(job, Role::Hedge, race, runner))
}

async fn next_batch<F: Form>(
    stage: &Stage<F>,
    batching: &Batching,
    rx: &mut Receiver<Task<F::In>>,
    idle: std::pin::Pin<&mut impl Future<Output = Option<Run<F::In>>>>,
    held: &mut Option<Task<F::In>>,
) -> Option<Run<F::In>> {
    let first = async { (batching.turn_to_gather().await, rx.recv_delivery().await) };
    let (_turn, first) = match unless(pin!(first), idle).await {
        Ok((turn, Some(delivery))) => (turn, batch::claimed(delivery)?),
        Ok((_, None)) => return closed(stage),
        Err(hedge) => return hedge,
    };
    let mut job = Job::of(first);
    stage.station.hub.nudge();
    *held = (batching.fill(&mut job, rx, &stage.station.last_call)).await;
    Some(Run::alone(job))
}

/// The channel closes under a worker only when the runtime is shutting down.
#[cold]
fn closed<F: Form>(stage: &Stage<F>) -> Option<Run<F::In>> {
    stage.station.crew.stop();
    None
}
