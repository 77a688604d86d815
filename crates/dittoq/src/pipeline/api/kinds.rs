//! The forms of a stage: how its tasks become a handler's argument, and its result outputs.

use std::convert::identity;
use std::marker::PhantomData;

use super::emitter::{Emitter, IntoStreamHandler};
use super::handler::IntoHandler;
use crate::pipeline::runtime::{Call, RunOutput, StageKind, StreamRun};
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
    type State = ();

    #[inline]
    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
        (): &'a mut (),
    ) -> impl Future<Output = Result<H::Output, TaskError>> + Send + use<'a, H, T, Via> {
        self.0.run(call.tasks.values[0].clone(), call.cx, identity)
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
    type State = ();

    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
        (): &'a mut (),
    ) -> impl Future<Output = Result<Vec<U>, TaskError>> + Send + use<'a, H, T, Via, U> {
        // A thread cannot be dropped, so its iterator is left unfinished if the run is cancelled.
        let run = H::IS_BLOCKING.then(|| call.cx.cancellation());
        let is_wanted = move |_: &U| run.as_ref().is_none_or(|run| !run.is_cancelled());
        let collect = |outputs: H::Output| outputs.into_iter().take_while(is_wanted).collect();
        self.0.run(call.tasks.values[0].clone(), call.cx, collect)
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
    type State = ();

    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
        (): &'a mut (),
    ) -> impl Future<Output = Result<Vec<U>, TaskError>> + Send + use<'a, H, T, Via, U> {
        self.0.run(call.tasks.values.clone(), call.cx, identity)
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

/// Several tasks are handled for their effects, and give `()` each.
pub(super) struct Sink;

impl<H, T, Via> StageKind for Kind<Sink, H, T, Via>
where
    H: IntoHandler<Vec<T>, Via, Output = ()>,
    T: Clone + Send + 'static,
    Via: 'static,
{
    type In = T;
    type Arg = Vec<T>;
    type Given = ();
    type Out = ();
    type State = ();

    const RETRIES_WHOLE: bool = true;

    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
        (): &'a mut (),
    ) -> impl Future<Output = Result<(), TaskError>> + Send + use<'a, H, T, Via> {
        self.0.run(call.tasks.values.clone(), call.cx, identity)
    }

    fn outputs((): (), tasks: usize) -> Result<RunOutput<()>, TaskError> {
        Ok(RunOutput::Each(vec![(); tasks]))
    }

    fn tasks_in(fed: Vec<Vec<T>>) -> Vec<T> {
        fed.into_iter().flatten().collect()
    }
}

/// One task is moved into the handler, and gives one output.
pub(super) struct Once;

impl<H, T, Via> StageKind for Kind<Once, H, T, Via>
where
    H: IntoHandler<T, Via, Output: Send + 'static>,
    T: Send + 'static,
    Via: 'static,
{
    type In = T;
    type Arg = T;
    type Given = H::Output;
    type Out = H::Output;
    type State = ();

    #[inline]
    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
        (): &'a mut (),
    ) -> impl Future<Output = Result<H::Output, TaskError>> + Send + use<'a, H, T, Via> {
        let task = call.tasks.values.pop().expect("a run has a task");
        self.0.run(task, call.cx, identity)
    }

    #[inline]
    fn outputs(output: H::Output, _: usize) -> Result<RunOutput<H::Output>, TaskError> {
        Ok(RunOutput::One(output))
    }

    fn tasks_in(fed: Vec<T>) -> Vec<T> {
        fed
    }
}

/// One task gives any number of outputs of type `U`, which go on as they are made.
pub(super) struct Stream<U>(pub PhantomData<U>);

impl<H, T, Via, U> StageKind for Kind<Stream<U>, H, T, Via>
where
    H: IntoStreamHandler<T, U, Via>,
    T: Clone + Send + 'static,
    Via: 'static,
    U: Send + 'static,
{
    type In = T;
    type Arg = T;
    type Given = ();
    type Out = U;
    type State = ();

    const STREAMS: bool = true;

    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
        (): &'a mut (),
    ) -> impl Future<Output = Result<(), TaskError>> + Send + use<'a, H, T, Via, U> {
        let Call {
            tasks,
            cx,
            node,
            route,
        } = call;
        let open = StreamRun::open(node, route, tasks.first(), cx.share_pauses());
        let emitter = Emitter::new(open.0.clone());
        let handler = self.0.stream(tasks.values[0].clone(), emitter, cx);
        async move {
            let _open = open;
            handler.await
        }
    }

    fn outputs((): (), _: usize) -> Result<RunOutput<U>, TaskError> {
        Ok(RunOutput::Many(Vec::new()))
    }

    fn tasks_in(fed: Vec<T>) -> Vec<T> {
        fed
    }
}
