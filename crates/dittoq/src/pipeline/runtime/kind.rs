//! What the runtime needs from a form of stage: how to start a run, and what its result means.

use crate::channel::{BuildError, ChannelBuilder, Receiver, Sender};
use crate::pipeline::task::{Body, Context, Task, TaskBatch, TaskError};

pub(crate) trait StageKind: Send + Sync + 'static {
    type In: Send + 'static;
    /// What the handler is called with, and what it feeds.
    type Arg: Send + 'static;
    /// What the handler gives.
    type Given: Send;
    type Out: Send + 'static;

    /// Calls the handler. The user's code may begin in this call.
    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
    ) -> impl Future<Output = Result<Self::Given, TaskError>> + Send + use<'a, Self>;

    /// The outputs of a run on so many tasks. An error fails the run.
    fn outputs(given: Self::Given, tasks: usize) -> Result<RunOutput<Self::Out>, TaskError>;

    /// The tasks in what a handler fed.
    fn tasks_in(fed: Vec<Self::Arg>) -> Vec<Self::In>;
}

/// What a run starts from.
pub(crate) struct Call<'a, K: StageKind + ?Sized> {
    /// The handler gets a copy, since these are kept for a retry or a dead letter.
    pub tasks: &'a mut TaskBatch<K::In>,
    pub cx: &'a Context<K::Arg>,
}

/// The result of a run that succeeded.
pub(crate) enum RunOutput<T> {
    /// The output of a task.
    One(T),
    /// The outputs of a task.
    Many(Vec<T>),
    /// The output of each task of a batch.
    Each(Vec<T>),
}

type Ends<T> = (Sender<Task<T>>, Receiver<Task<T>>);

/// What can be done with a stage's tasks, which the runtime itself knows only to be `Send`.
pub(crate) struct TaskType<T> {
    pub(super) build_channel: fn(ChannelBuilder) -> Result<Ends<T>, BuildError>,
    pub copy: fn(&T) -> T,
    pub(super) into_body: fn(T) -> Body,
}

impl<T: Clone + Send + Sync + 'static> TaskType<T> {
    pub fn shared() -> Self {
        Self {
            build_channel: ChannelBuilder::build,
            copy: T::clone,
            into_body: Body::shared,
        }
    }
}
