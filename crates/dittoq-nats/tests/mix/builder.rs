//! The pipeline of a plan.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use dittoq::Config;
use dittoq::pipeline::{Context, Emitter, StageOptions, blocking, fallible};
use dittoq_nats::Pipeline;
use futures_util::FutureExt;

use crate::handler::{Argument, Handler};
use crate::plan::{Form, Plan, Shape, takes_first};
use crate::task::{FIRST_TICK, Key, Task};
use crate::verify::Record;

const BATCH_WAIT: Duration = Duration::from_millis(3);

pub struct Builder<'a> {
    pub plan: &'a Plan,
    pub record: &'a Record,
}

/// Adds a stage with an async closure or a blocking one, around the same method of its handler.
macro_rules! add {
    ($pipeline:ident.$add:ident($($argument:expr),*), $handler:ident.$method:ident($task:ty)) => {
        match $handler.plan.stages[$handler.stage].is_blocking {
            true => {
                let work = move |task: $task, cx| $handler.$method(task, &cx);
                $pipeline.$add($($argument,)* blocking(work))
            }
            false => $pipeline.$add($($argument,)* move |task: $task, cx| {
                let handler = Arc::clone(&$handler);
                async move {
                    handler.delay(task.ids(), &cx).await;
                    handler.$method(task, &cx)
                }
            }),
        }
    };
}

/// The body of a function that adds a stage which gives a `Task`, to either crate's pipeline.
macro_rules! add_any {
    ($pipeline:ident, $stage:ident, $handler:ident, $($other:pat => $added:expr),*) => {
        match $stage.form {
            Form::Single => add!($pipeline.stage(&$stage.name), $handler.single(Task)),
            Form::Batch(size) => {
                add!($pipeline.stage_batch(&$stage.name, size, BATCH_WAIT), $handler.batch(Vec<Task>))
            }
            Form::WithState => {
                let make = move || ready(Ok(Arc::clone(&$handler)));
                let work = async |handler: &mut Arc<Handler>, task: Task, cx: Context<Task>| {
                    handler.delay(task.ids(), &cx).await;
                    anyhow::Ok(handler.single(task, &cx)?)
                };
                let block = |it: &mut Arc<Handler>, task: Task, cx| it.single(task, &cx);
                match $stage.is_blocking {
                    true => $pipeline.stage_with(&$stage.name, make, blocking(block)),
                    false => $pipeline.stage_with(&$stage.name, make, fallible(work)),
                }
            }
            $($other => $added,)*
        }
    };
}

impl Builder<'_> {
    fn handler(&self, stage: usize) -> Arc<Handler> {
        let (plan, record) = (self.plan.clone(), self.record.clone());
        Arc::new(Handler {
            plan,
            stage,
            record,
        })
    }

    fn options(&self, stage: usize) -> StageOptions {
        StageOptions::new().workers(self.plan.stages[stage].default_workers)
    }

    /// The stages before the one at `end`.
    pub fn stages(&self, config: &Config, end: usize) -> Pipeline<Task> {
        let mut pipeline = Pipeline::new(config);
        if self.plan.hears_completions {
            let record = self.record.clone();
            let note = move |task: Task| record.notes().completed.push(task.id.clone());
            pipeline = pipeline.local(|it| it.on_completion(note));
        }
        if self.plan.has_schedule {
            let (plan, record) = (self.plan.clone(), self.record.clone());
            let tick = move |_| {
                let mut notes = record.notes();
                let id = vec![FIRST_TICK + notes.ticks.len() as u32];
                notes.ticks.push(id.clone());
                plan.task(id)
            };
            pipeline = pipeline.local(|it| it.schedule("mix", tick));
        }
        if let Some(window) = self.plan.window {
            pipeline = pipeline.local(|it| it.ordered(window));
        }
        (0..end).fold(pipeline, |pipeline, index| match self.plan.shape {
            Shape::Branch(first) if index == first => pipeline.branch(
                |task| takes_first(&task.id),
                |it| self.stage(it, first),
                |it| self.stage(it, first + 1),
            ),
            Shape::Branch(first) if index == first + 1 => pipeline,
            _ => self.stage(pipeline, index),
        })
    }

    fn with_key(&self, pipeline: Pipeline<Task>, stage: usize) -> Pipeline<Task> {
        match self.plan.stages[stage].has_key {
            true => pipeline.local(|it| it.key(Key::of)),
            false => pipeline,
        }
    }

    fn with_partitions(
        &self,
        pipeline: dittoq::Pipeline<Task>,
        stage: usize,
    ) -> dittoq::Pipeline<Task> {
        match self.plan.stages[stage].has_partitions {
            true => pipeline.partition_by(Key::of),
            false => pipeline,
        }
    }

    fn stage(&self, pipeline: Pipeline<Task>, index: usize) -> Pipeline<Task> {
        let (stage, handler) = (&self.plan.stages[index], self.handler(index));
        let mut pipeline = self.with_key(pipeline, index);
        if stage.form != Form::Once {
            pipeline = pipeline.local(|it| self.with_partitions(it, index));
        }
        let added = add_any!(
            pipeline, stage, handler,
            Form::Many => add!(pipeline.stage_many(&stage.name), handler.many(Task)),
            Form::Stream => {
                let stream = move |task: Task, out: Emitter<Task>, cx: Context<Task>| {
                    let handler = Arc::clone(&handler);
                    async move { handler.stream(task, out, cx).await }.boxed()
                };
                match stage.is_blocking {
                    true => {
                        let block = move |task, out, cx| {
                            tokio::runtime::Handle::current().block_on(stream(task, out, cx))
                        };
                        pipeline.stage_stream(&stage.name, blocking(block))
                    }
                    false => pipeline.stage_stream(&stage.name, stream),
                }
            },
            _ => pipeline.local(|it| self.local_stage(it, index))
        );
        added.options(self.options(index))
    }

    /// A stage of a form that a fork can join.
    pub fn local_stage(
        &self,
        pipeline: dittoq::Pipeline<Task>,
        index: usize,
    ) -> dittoq::Pipeline<Task> {
        let (stage, handler) = (&self.plan.stages[index], self.handler(index));
        let pipeline = self.with_partitions(pipeline, index);
        let added = add_any!(
            pipeline, stage, handler,
            _ => pipeline.stage_once(&stage.name, move |task: Task, cx| {
                let handler = Arc::clone(&handler);
                handler.note_moved(&task, &cx);
                async move {
                    handler.delay(task.ids(), &cx).await;
                    handler.single(task, &cx)
                }
            })
        );
        added.options(self.options(index))
    }

    pub fn sink(&self, pipeline: Pipeline<Task>, index: usize) -> Pipeline<Task, ()> {
        let (stage, handler) = (&self.plan.stages[index], self.handler(index));
        let (pipeline, size) = (self.with_key(pipeline, index), stage.batch_size());
        add!(pipeline.sink_batch(&stage.name, size, BATCH_WAIT), handler.sink(Vec<Task>))
            .options(self.options(index))
    }

    pub fn local_sink(
        &self,
        pipeline: dittoq::Pipeline<Task>,
        index: usize,
    ) -> dittoq::Pipeline<Task, ()> {
        let (stage, handler) = (&self.plan.stages[index], self.handler(index));
        add!(pipeline.sink_batch(&stage.name, stage.batch_size(), BATCH_WAIT), handler.sink(Vec<Task>)).options(self.options(index))
    }
}
