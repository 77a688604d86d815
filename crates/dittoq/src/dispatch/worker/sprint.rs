//! The life of a task where nothing out of the way happens, as one tight loop.
//!
//! The task is there already and needs no feature, the handler succeeds without waiting, and there
//! is room for the output. At the first step where that does not hold, the loop hands the task to
//! the same step of [`Worker::work`]. So this file decides nothing: it only spares such tasks the
//! moves and the clock readings of the general path, which cost several times what is left.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{self, Poll};

use tokio::time::Instant;

use super::Worker;
use crate::config::Hedge;
use crate::dispatch::contain::{contain, discard};
use crate::dispatch::form::{Form, Made};
use crate::dispatch::ledger::Entry;
use crate::dispatch::run::{Outcome, Run};
use crate::dispatch::stage::Stage;
use crate::dispatch::task::{Job, Task};
use crate::dispatch::wait::spend_budget;
use crate::pipeline::{Context, TaskError};

/// How far the task got at which a sprint ended.
enum Reached<T> {
    Taken,
    /// The handler was polled once, and waits. If the run is timed, this is when it began.
    Polled(Option<Instant>),
    Ended(Outcome<T>),
}

impl<F: Form> Worker<F> {
    #[inline]
    pub(super) fn may_sprint(&self) -> bool {
        F::IS_SINGLE && self.policy.limiter.is_none() && self.policy.settings.hedge() == Hedge::Off
    }

    /// Runs tasks until one needs more. Gives that one if it has not begun, and else sees it out.
    pub(super) async fn sprint(&mut self, stage: &Stage<F>) -> Option<Run<F::In>> {
        let start = |task: &F::In, cx: &Context<F::Arg>| stage.form.start(task, cx);
        let (mut task, mut handler) = (None, pin!(None));
        let mut passed = 0;
        let reached = poll_fn(|cx| {
            let handler = handler.as_mut();
            Poll::Ready(self.run_ready(stage, &mut task, &mut passed, &start, handler, cx))
        })
        .await;
        if passed > 0 {
            stage.station.page().enter(Entry::Delivered, passed);
        }
        if !self.lap.is_empty() {
            self.end_lap(stage);
        }
        let run = Run::alone(Job::of(task?));
        let mut started = *self.now.get_or_insert_with(Instant::now);
        let outcome = match reached {
            Reached::Taken => return Some(run),
            Reached::Polled(began) => {
                started = began.unwrap_or(started);
                self.execution(&run, started).resume(handler).await
            }
            Reached::Ended(outcome) => outcome,
        };
        let times = self.end_run(started);
        self.settle(run, outcome, times).await;
        None
    }

    /// `place` is left empty if the sprint ends between tasks. `passed` counts the outputs sent on.
    #[inline(never)]
    fn run_ready<Fut: Future<Output = Result<F::Out, TaskError>>>(
        &mut self,
        stage: &Stage<F>,
        place: &mut Option<Task<F::In>>,
        passed: &mut usize,
        start: &impl Fn(&F::In, &Context<F::Arg>) -> Fut,
        mut handler: Pin<&mut Option<Fut>>,
        cx: &mut task::Context<'_>,
    ) -> Reached<F::Out> {
        let (station, version) = (&*stage.station, self.version);
        let has_news = || Some(station.crew.version()) != version;
        let is_timed = self.is_timed();
        loop {
            if has_news() || !self.rx.take_alone(place) {
                return Reached::Taken;
            }
            let Some(task) = place.as_ref().filter(|it| it.is_plain() && !has_news()) else {
                return Reached::Taken;
            };
            let began = self.now.get_or_insert_with(Instant::now);
            if self.lap.is_empty() {
                self.seat.set_began(*began);
            }
            let timed_from = is_timed.then(Instant::now);
            self.cx.begin(task.id, 1, false);
            self.seat.set_running(1);
            let polled = contain(|| {
                handler.set(Some(start(&task.value, &self.cx)));
                (handler.as_mut().as_pin_mut()).map_or(Poll::Pending, |it| it.poll(cx))
            });
            let result = match polled {
                Ok(Poll::Pending) => return Reached::Polled(timed_from),
                Ok(Poll::Ready(result)) => result,
                Err(panic) => Err(panic),
            };
            discard(contain(|| handler.set(None)));
            let output = match result {
                Ok(output) if self.cx.is_untouched() && stage.outlet.is_clear() => output,
                Ok(output) => return Reached::Ended(Outcome::Made(Made::One(output))),
                Err(error) => return Reached::Ended(Outcome::Failed(error)),
            };

            self.seat.set_running(0);
            let (id, ends_lap) = (task.id, self.lap.add(began, &task.queued));
            let mut page = station.page();
            if ends_lap {
                let now = Instant::now();
                self.lap.end(now - std::mem::replace(began, now), &mut page);
            }
            page.enter(Entry::Passed, 1);
            drop(page);
            discard(contain(|| *place = None));
            stage.outlet.put_plain(id, output, *began);
            *passed += 1;

            if ends_lap && !spend_budget(cx) {
                return Reached::Taken;
            }
        }
    }

    fn end_lap(&mut self, stage: &Stage<F>) {
        let now = Instant::now();
        let began = self.now.replace(now).unwrap_or(now);
        self.lap.end(now - began, &mut stage.station.page());
    }
}
