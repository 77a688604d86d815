//! One execution of a handler, and all that may cut it short.

use std::future::{pending, poll_fn};
use std::mem;
use std::pin::{Pin, pin};
use std::sync::{Arc, OnceLock};
use std::task::Poll;
use std::time::Duration;

use tokio::task::coop;
use tokio::time::Instant;
use tracing::Span;

use super::contain::{contain, discard, discard_each};
use super::crew::Seat;
use super::form::{Form, Made};
use super::race::{Race, Runner};
use super::stage::Stage;
use super::station::Policy;
use super::task::{Job, Payload, Task};
use super::wait::{after, unless};
use crate::channel::Delivery;
use crate::config::Hedge;
use crate::pipeline::{Context, TaskError};

/// Why a worker is running a job.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It claimed the job from the channel.
    Owner,
    /// The channel gave it the task too.
    Duplicate,
    /// The owner was slow.
    Hedge,
}

pub(super) enum Outcome<T> {
    Made(Made<T>),
    Failed(TaskError),
    /// Another run has committed.
    Lost,
    Stopped,
}

impl<T> Outcome<T> {
    /// Drops the outcome of a run that decides nothing.
    pub fn discard(self) {
        match self {
            Self::Made(Made::Many(outputs) | Made::Each(outputs)) => discard_each(outputs),
            other => discard(other),
        }
    }
}

pub(super) struct Run<T> {
    pub job: Job<T>,
    pub role: Role,
    runner: Runner,
    /// Empty while the run has no rival, when whatever it comes to decides.
    race: OnceLock<Arc<Race>>,
}

impl<T: Payload> Run<T> {
    #[inline]
    pub fn alone(job: Job<T>) -> Self {
        Self {
            job,
            role: Role::Owner,
            runner: Runner::OWNER,
            race: OnceLock::new(),
        }
    }

    pub fn racing(job: Job<T>, role: Role, race: Arc<Race>, runner: Runner) -> Self {
        let race = OnceLock::from(race);
        Self {
            job,
            role,
            runner,
            race,
        }
    }

    /// The run that a delivery calls for: none, if it is a duplicate that is skipped or too late.
    #[inline]
    pub fn of(delivery: Delivery<Task<T>>) -> Option<Self> {
        if !delivery.claim() {
            return contain(|| Self::of_duplicate(delivery)).ok().flatten();
        }
        let mut job = Job::of(delivery.into_inner());
        Some(match job.first.take_race() {
            Some(race) => Self::racing(job, Role::Owner, race, Runner::OWNER),
            None => Self::alone(job),
        })
    }

    #[cold]
    fn of_duplicate(delivery: Delivery<Task<T>>) -> Option<Self> {
        let mut task = delivery.into_inner();
        let race = task.take_race()?;
        let runner = race.join()?;
        Some(Self::racing(Job::of(task), Role::Duplicate, race, runner))
    }

    /// Reports a success, and says whether it is the one to commit.
    #[inline]
    pub fn wins(&self) -> bool {
        self.race.get().is_none_or(|race| race.succeed(self.runner))
    }

    /// Reports that the run gave no result, and says whether no other run is left to give one.
    pub fn is_last_to_leave(&self) -> bool {
        self.race.get().is_none_or(|race| race.leave())
    }

    /// Waits until a rival that the run has by now commits.
    pub async fn lost(&self) {
        match self.race.get() {
            Some(race) => race.won().await,
            None => pending().await,
        }
    }

    /// A child of the span that follows the task. The other tasks of a batch are linked to it.
    #[inline]
    fn span(&self, stage: &str) -> Option<Span> {
        fn span_of<T>(task: &Task<T>) -> Option<&Span> {
            task.extras()?.lineage.span.as_ref()
        }
        let first = &self.job.first;
        let (parent, attempt) = (span_of(first)?, first.attempt());
        let extra = (self.role != Role::Owner).then_some(true);
        let span =
            tracing::info_span!(target: "dittoq", parent: parent, "run", stage, attempt, extra);
        for other in self.job.rest.iter().filter_map(span_of) {
            span.follows_from(other);
        }
        Some(span)
    }
}

/// A run, and what it needs from its worker.
pub(super) struct Execution<'a, F: Form> {
    pub stage: &'a Stage<F>,
    pub policy: &'a Policy,
    pub seat: &'a Seat,
    pub run: &'a Run<F::In>,
    pub cx: &'a Context<F::Arg>,
    pub started: Instant,
}

impl<F: Form> Execution<'_, F> {
    /// Runs the handler. Its future has been dropped by the time this returns.
    #[inline]
    pub async fn outcome(&self) -> Outcome<F::Out> {
        let span = self.run.span(&self.stage.station.name);
        let handler = pin!(Some(self.stage.form.run(&self.run.job, self.cx)));
        self.drive(handler, span, false, |made| made).await
    }

    /// Goes on with a handler that has just been polled, and waits.
    #[inline]
    pub async fn resume(
        &self,
        handler: Pin<&mut Option<impl Future<Output = Result<F::Out, TaskError>>>>,
    ) -> Outcome<F::Out> {
        self.drive(handler, None, true, Made::One).await
    }

    #[inline]
    async fn drive<R>(
        &self,
        mut handler: Pin<&mut Option<impl Future<Output = Result<R, TaskError>>>>,
        span: Option<Span>,
        mut was_polled: bool,
        made: impl FnOnce(R) -> Made<F::Out>,
    ) -> Outcome<F::Out> {
        let result = poll_fn(|cx| {
            if mem::take(&mut was_polled) {
                return Poll::Pending;
            }
            let _entered = span.as_ref().map(Span::enter);
            let handler = handler.as_mut().as_pin_mut().expect("it is dropped below");
            contain(|| handler.poll(cx)).unwrap_or_else(|panic| Poll::Ready(Err(panic)))
        });
        // A handler that is never short of work waits only when it has spent the task's budget.
        // Timers and `select!` would then refuse to be polled, time after time.
        let interruption = pin!(coop::unconstrained(self.interruption()));
        let outcome = match unless(pin!(result), interruption).await {
            Ok(Ok(result)) => Outcome::Made(made(result)),
            Ok(Err(error)) => Outcome::Failed(error),
            Err(interruption) => interruption,
        };
        discard(contain(|| handler.set(None)));
        outcome
    }

    async fn interruption(&self) -> Outcome<F::Out> {
        let crew = &self.stage.station.crew;
        tokio::select! {
            biased;
            () = self.run.lost() => Outcome::Lost,
            () = self.lost_to_a_hedge() => Outcome::Lost,
            error = self.timeout() => Outcome::Failed(error),
            () = self.seat.until(|| crew.is_stopped()) => Outcome::Stopped,
        }
    }

    async fn timeout(&self) -> TaskError {
        let Some(limit) = self.policy.settings.timeout() else {
            return pending().await;
        };
        self.lasted(limit).await;
        // The handler is polled once more, with a fresh budget. It may have finished while its
        // tokio task was kept waiting.
        tokio::task::yield_now().await;
        TaskError::timed_out(limit)
    }

    /// Waits until the handler has run for `span`. Waiting for a blocking thread does not count.
    async fn lasted(&self, span: Duration) {
        let started = match self.cx.thread_start() {
            Some(start) => *start.wait().await,
            None => self.started,
        };
        after(started, span).await;
    }

    /// Offers the job to idle workers once it is slow, and waits for one of them to commit.
    async fn lost_to_a_hedge(&self) {
        let hedger = &self.stage.hedger;
        let patience = match (self.run.role, self.policy.settings.hedge()) {
            (Role::Owner, Hedge::After(patience)) => patience,
            (Role::Owner, Hedge::Percentile(_)) => hedger.learned().await,
            _ => return pending().await,
        };
        self.lasted(patience).await;
        let Ok(copy) = contain(|| self.run.job.clone()) else {
            return pending().await;
        };
        let race = self.run.race.get_or_init(|| Arc::new(Race::new()));
        let _offer = hedger.offer(copy, race);
        race.won().await;
    }
}
