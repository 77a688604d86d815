//! The forms of a stage: how a job becomes a handler's argument, and its result outputs.

use std::marker::PhantomData;
use std::time::Duration;

use super::batch::Batching;
use super::contain::discard_each;
use super::task::{Job, Payload};
use crate::pipeline::{Context, IntoHandler, TaskError};

/// The result of a run that succeeded.
pub(crate) enum Made<T> {
    /// The output of a task.
    One(T),
    /// The outputs of a task.
    Many(Vec<T>),
    /// The output of each task of a batch.
    Each(Vec<T>),
}

pub(crate) trait Form: Send + Sync + 'static {
    type In: Payload;
    /// What the handler is called with.
    type Arg: Send + 'static;
    type Out: Payload;

    /// Whether a run takes one task and gives one output.
    const IS_SINGLE: bool = false;

    fn batching(&self) -> Option<&Batching> {
        None
    }

    /// For a single form alone: [`run`](Self::run), with a future that outlives the arguments. The
    /// user's code begins in this call.
    fn start<'a>(
        &'a self,
        _task: &Self::In,
        _cx: &Context<Self::Arg>,
    ) -> impl Future<Output = Result<Self::Out, TaskError>> + Send + use<'a, Self> {
        std::future::pending()
    }

    /// Calls the handler on a copy of the job, which is kept for a retry or a dead letter.
    /// All of the user's code runs inside the future.
    fn run(
        &self,
        job: &Job<Self::In>,
        cx: &Context<Self::Arg>,
    ) -> impl Future<Output = Result<Made<Self::Out>, TaskError>> + Send;

    /// The tasks in what a handler fed.
    fn tasks_in(fed: Vec<Self::Arg>) -> Vec<Self::In>;
}

/// One task, one output.
pub(crate) struct Single<H, T, M>(H, PhantomData<fn(T, M)>);

impl<H, T, M> Single<H, T, M> {
    pub fn new(handler: H) -> Self {
        Self(handler, PhantomData)
    }
}

impl<H, T, M> Form for Single<H, T, M>
where
    H: IntoHandler<T, M, Output: Payload>,
    T: Payload,
    M: 'static,
{
    type In = T;
    type Arg = T;
    type Out = H::Output;

    const IS_SINGLE: bool = true;

    #[inline]
    fn start<'a>(
        &'a self,
        task: &T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<H::Output, TaskError>> + Send + use<'a, H, T, M> {
        self.0.call(task.clone(), cx)
    }

    #[inline]
    async fn run(&self, job: &Job<T>, cx: &Context<T>) -> Result<Made<H::Output>, TaskError> {
        self.start(&job.first.value, cx).await.map(Made::One)
    }

    fn tasks_in(fed: Vec<T>) -> Vec<T> {
        fed
    }
}

/// One task, any number of outputs.
pub(crate) struct Many<H, T, M>(H, PhantomData<fn(T, M)>);

impl<H, T, M> Many<H, T, M> {
    pub fn new(handler: H) -> Self {
        Self(handler, PhantomData)
    }
}

impl<H, T, M> Form for Many<H, T, M>
where
    H: IntoHandler<T, M, Output: IntoIterator<Item: Payload>>,
    T: Payload,
    M: 'static,
{
    type In = T;
    type Arg = T;
    type Out = <H::Output as IntoIterator>::Item;

    async fn run(&self, job: &Job<T>, cx: &Context<T>) -> Result<Made<Self::Out>, TaskError> {
        let outputs = self.0.call_and_collect(job.first.value.clone(), cx);
        outputs.await.map(Made::Many)
    }

    fn tasks_in(fed: Vec<T>) -> Vec<T> {
        fed
    }
}

/// Several tasks, an output for each.
pub(crate) struct Batches<H, T, M>(H, Batching, PhantomData<fn(T, M)>);

impl<H, T, M> Batches<H, T, M> {
    pub fn new(handler: H, size: usize, wait: Duration) -> Self {
        Self(handler, Batching::new(size, wait), PhantomData)
    }
}

impl<H, T, M, U> Form for Batches<H, T, M>
where
    H: IntoHandler<Vec<T>, M, Output = Vec<U>>,
    T: Payload,
    M: 'static,
    U: Payload,
{
    type In = T;
    type Arg = Vec<T>;
    type Out = U;

    fn batching(&self) -> Option<&Batching> {
        Some(&self.1)
    }

    async fn run(&self, job: &Job<T>, cx: &Context<Vec<T>>) -> Result<Made<U>, TaskError> {
        let batch = job.tasks().map(|task| task.value.clone()).collect();
        let outputs = self.0.call(batch, cx).await?;
        if outputs.len() != job.len() {
            let error = TaskError::permanent(format!(
                "the handler gave {} outputs for a batch of {}; give one for each task, in order",
                outputs.len(),
                job.len()
            ));
            discard_each(outputs);
            return Err(error);
        }
        Ok(Made::Each(outputs))
    }

    fn tasks_in(fed: Vec<Vec<T>>) -> Vec<T> {
        fed.into_iter().flatten().collect()
    }
}
