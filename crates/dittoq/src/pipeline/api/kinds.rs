//! The forms of a stage: how its tasks become a handler's argument, and its result outputs.

use std::marker::PhantomData;

use super::handler::IntoHandler;
use crate::pipeline::runtime::{Call, RunOutput, StageKind};
use crate::pipeline::task::{TaskError, discard_each};

/// A handler of tasks of type `T`, in the form `F`.
pub(super) struct Kind<F, H, T, Via>(H, PhantomData<fn(F, T, Via)>);

impl<F, H, T, Via> Kind<F, H, T, Via> {
    pub fn new(_form: F, handler: H) -> Self {
        Self(handler, PhantomData)
    }
}

/// One task gives one output.
pub(super) struct Single;

impl<H, T, Via> StageKind for Kind<Single, H, T, Via>
where
    H: IntoHandler<T, Via, Output: Send + 'static>,
    T: Clone + Send + 'static,
    Via: 'static,
{
    type In = T;
    type Arg = T;
    type Given = H::Output;
    type Out = H::Output;

    #[inline]
    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
    ) -> impl Future<Output = Result<H::Output, TaskError>> + Send + use<'a, H, T, Via> {
        self.0.call(call.tasks.values[0].clone(), call.cx)
    }

    #[inline]
    fn outputs(output: H::Output, _: usize) -> Result<RunOutput<H::Output>, TaskError> {
        Ok(RunOutput::One(output))
    }

    fn tasks_in(fed: Vec<T>) -> Vec<T> {
        fed
    }
}

/// One task gives any number of outputs.
pub(super) struct Many;

impl<H, T, Via, U> StageKind for Kind<Many, H, T, Via>
where
    H: IntoHandler<T, Via, Output: IntoIterator<Item = U>>,
    T: Clone + Send + 'static,
    Via: 'static,
    U: Send + 'static,
{
    type In = T;
    type Arg = T;
    type Given = Vec<U>;
    type Out = U;

    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
    ) -> impl Future<Output = Result<Vec<U>, TaskError>> + Send + use<'a, H, T, Via, U> {
        self.0
            .call_and_collect(call.tasks.values[0].clone(), call.cx)
    }

    fn outputs(outputs: Vec<U>, _: usize) -> Result<RunOutput<U>, TaskError> {
        Ok(RunOutput::Many(outputs))
    }

    fn tasks_in(fed: Vec<T>) -> Vec<T> {
        fed
    }
}

/// Several tasks give an output each.
pub(super) struct Batch;

impl<H, T, Via, U> StageKind for Kind<Batch, H, T, Via>
where
    H: IntoHandler<Vec<T>, Via, Output = Vec<U>>,
    T: Clone + Send + 'static,
    Via: 'static,
    U: Send + 'static,
{
    type In = T;
    type Arg = Vec<T>;
    type Given = Vec<U>;
    type Out = U;

    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
    ) -> impl Future<Output = Result<Vec<U>, TaskError>> + Send + use<'a, H, T, Via, U> {
        self.0.call(call.tasks.values.clone(), call.cx)
    }

    fn outputs(outputs: Vec<U>, tasks: usize) -> Result<RunOutput<U>, TaskError> {
        if outputs.len() == tasks {
            return Ok(RunOutput::Each(outputs));
        }
        let error = TaskError::permanent(format!(
            "the handler gave {} outputs for a batch of {tasks}; give one for each task, in order",
            outputs.len(),
        ));
        discard_each(outputs);
        Err(error)
    }

    fn tasks_in(fed: Vec<Vec<T>>) -> Vec<T> {
        fed.into_iter().flatten().collect()
    }
}
