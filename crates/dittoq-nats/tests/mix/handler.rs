//! The pipeline of a plan, whose handlers do what it says and take notes.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use dittoq::Config;
use dittoq::pipeline::{Context, Running, TaskError, blocking};
use dittoq_nats::Pipeline;

use crate::plan::{Fate, Form, Plan};
use crate::task::{Failure, Id, Key, Task, explode};
use crate::verify::Record;

const STRAGGLE: Duration = Duration::from_millis(4);
const BATCH_WAIT: Duration = Duration::from_millis(3);

pub async fn start(plan: &Plan, config: &Config, record: &Record) -> Running<Task, Task> {
    let mut pipeline = Pipeline::new(config);
    for (index, stage) in plan.stages.iter().enumerate() {
        if stage.has_key {
            pipeline = pipeline.local(|it| it.key(Key::of));
        }
        let handler = Arc::new(Handler {
            plan: plan.clone(),
            stage: index,
            record: record.clone(),
        });
        // Each form gets an async closure or a blocking one, around the same method.
        macro_rules! add {
            ($add:ident($($argument:expr),*), $method:ident, $task:ty) => {
                match stage.is_blocking {
                    true => {
                        let work = move |task: $task, cx| handler.$method(task, &cx);
                        pipeline.$add(&stage.name, $($argument,)* blocking(work))
                    }
                    false => pipeline.$add(&stage.name, $($argument,)* move |task: $task, cx| {
                        let handler = Arc::clone(&handler);
                        async move {
                            handler.delay(task.ids(), &cx).await;
                            handler.$method(task, &cx)
                        }
                    }),
                }
            };
        }
        pipeline = match stage.form {
            Form::Single => add!(stage(), single, Task),
            Form::Many => add!(stage_many(), many, Task),
            Form::Batch(size) => add!(stage_batch(size, BATCH_WAIT), batch, Vec<Task>),
        };
    }
    if let Some(window) = plan.window {
        pipeline = pipeline.local(|it| it.ordered(window));
    }
    pipeline.start().await.unwrap()
}

/// What a handler is called with.
trait Argument {
    fn ids(&self) -> Vec<Id>;
    fn of(task: Task) -> Self;
}

impl Argument for Task {
    fn ids(&self) -> Vec<Id> {
        vec![self.id.clone()]
    }

    fn of(task: Task) -> Self {
        task
    }
}

impl Argument for Vec<Task> {
    fn ids(&self) -> Vec<Id> {
        self.iter().map(|it| it.id.clone()).collect()
    }

    fn of(task: Task) -> Self {
        vec![task]
    }
}

struct Handler {
    plan: Plan,
    stage: usize,
    record: Record,
}

impl Handler {
    async fn delay<A>(&self, ids: Vec<Id>, cx: &Context<A>) {
        for id in ids {
            match self.plan.fate(self.stage, &id) {
                Fate::Straggles if !cx.is_extra() => tokio::time::sleep(STRAGGLE).await,
                Fate::HangsOnce if cx.attempt() == 1 => pending().await,
                _ if id[0] % 2 == 0 => tokio::task::yield_now().await,
                _ => {}
            }
        }
    }

    fn single(&self, task: Task, cx: &Context<Task>) -> Result<Task, TaskError> {
        self.run(task.ids(), cx).map(|()| task)
    }

    fn batch(&self, tasks: Vec<Task>, cx: &Context<Vec<Task>>) -> Result<Vec<Task>, TaskError> {
        self.run(tasks.ids(), cx).map(|()| tasks)
    }

    /// The iterator makes its tasks late, and may panic midway.
    fn many(
        &self,
        task: Task,
        cx: &Context<Task>,
    ) -> Result<impl Iterator<Item = Task> + use<>, TaskError> {
        self.run(task.ids(), cx)?;
        let ids = self.plan.outputs(self.stage, &task.id).into_iter();
        Ok(ids.map(move |id| {
            let mut output = task.clone();
            output.id = id;
            output
        }))
    }

    fn run<A: Argument>(&self, ids: Vec<Id>, cx: &Context<A>) -> Result<(), TaskError> {
        let (plan, stage) = (&self.plan, self.stage);
        for id in &ids {
            // This comes first, since what a run feeds must come to nothing if it then fails.
            let fed = plan.fed(stage, id);
            self.record.notes().fed_by_any_run[stage] += fed.len() as u64;
            for id in fed {
                cx.feed(A::of(plan.task(id)));
            }
            let was_resent = self.record.notes().cured.contains(&(stage, id.clone()));
            let failure = || Failure(plan.task(id.clone()));
            match plan.fate(stage, id) {
                Fate::FailsOnce if cx.attempt() == 1 => return Err(failure().into()),
                Fate::PanicsOnce if cx.attempt() == 1 => explode(),
                Fate::IsPoison if !was_resent => return Err(TaskError::permanent(failure())),
                _ => {}
            }
        }
        let succeeded = ids.into_iter().map(|id| (stage, id));
        self.record.notes().succeeded.extend(succeeded);
        Ok(())
    }
}
