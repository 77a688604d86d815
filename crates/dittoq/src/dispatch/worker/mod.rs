//! The life of one task, again and again: take it, run it, and [settle] it.

mod settle;
mod sprint;

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use tokio::time::Instant;

use super::batch::{self, Batching};
use super::crew::{Seat, SeatRef};
use super::form::Form;
use super::lap::Lap;
use super::run::{Execution, Outcome, Role, Run};
use super::stage::Stage;
use super::station::Policy;
use super::task::{Job, Task, receive};
use super::wait::{spend_budget, unless};
use crate::channel::Receiver;
use crate::config::Hedge;
use crate::pipeline::Context;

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
    /// so a busy worker reads the clock once for each task. That counts the dropping of one task
    /// as part of the next run, so a run that [is timed](Self::is_timed) reads the clock anew.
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
        worker.work().await;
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
            return match unless(pin!(receive(rx)), idle).await {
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

    /// Whether a timeout or a hedge depends on when a run starts.
    #[inline]
    fn is_timed(&self) -> bool {
        let settings = &self.policy.settings;
        settings.timeout().is_some() || settings.hedge() != Hedge::Off
    }

    /// Waits for the rate limit, and says whether the run is still wanted.
    async fn admitted(&mut self, run: &Run<F::In>) -> bool {
        let station = &self.stage.station;
        let goes_back = (run.job.tasks()).all(|task| self.stage.gives_back_on_leaving(task));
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
                () = station.hub.leaving.cancelled(), if goes_back => return false,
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
        let last_ended = self.now.filter(|_| !waited_to_fill && !self.is_timed());
        let started = last_ended.unwrap_or_else(Instant::now);

        self.seat.set_began(started);
        self.seat.set_running(run.job.len());
        let outcome = self.execution(run, started).outcome().await;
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
            cx: &self.cx,
            started,
        }
    }

    #[inline]
    fn end_run(&mut self, started: Instant) -> Times {
        self.seat.set_running(0);
        let ended = *self.now.insert(Instant::now());
        Times { started, ended }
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
    let first = async { (batching.turn_to_gather().await, receive(rx).await) };
    let (_turn, first) = match unless(pin!(first), idle).await {
        Ok((turn, Some(delivery))) => (turn, batch::claimed(delivery)?),
        Ok((_, None)) => return closed(stage),
        Err(hedge) => return hedge,
    };
    let mut job = Job::of(first);
    stage.station.hub.nudge();
    *held = (batching.fill(&mut job, rx, &stage.inlet)).await;
    Some(Run::alone(job))
}

/// The channel closes under a worker only when the runtime is shutting down.
#[cold]
fn closed<F: Form>(stage: &Stage<F>) -> Option<Run<F::In>> {
    stage.station.crew.stop();
    None
}
