//! What the runtime needs from a form of stage: how to start a run, and what its result means.

use super::node::Node;
use super::route::Route;
use crate::pipeline::task::{Context, TaskBatch, TaskError, discard, discard_each};

pub(crate) trait StageKind: Send + Sync + 'static {
    type In: Send + 'static;
    /// What the handler is called with, and what it feeds.
    type Arg: Send + 'static;
    /// What the handler gives.
    type Given: Send;
    type Out: Send + 'static;
    /// What each worker keeps from run to run.
    type State: Default + Send;

    /// Whether outputs go on while the handler runs.
    const STREAMS: bool = false;
    /// Whether a batch that fails keeps together for as long as it has retries left.
    const RETRIES_WHOLE: bool = false;

    /// Calls the handler. The user's code may begin in this call.
    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
        state: &'a mut Self::State,
    ) -> impl Future<Output = Result<Self::Given, TaskError>> + Send + use<'a, Self>;

    /// The outputs of a run on so many tasks. An error fails the run.
    fn outputs(given: Self::Given, tasks: usize) -> Result<RunOutput<Self::Out>, TaskError>;

    /// The tasks in what a handler fed.
    fn tasks_in(fed: Vec<Self::Arg>) -> Vec<Self::In>;
}

/// What a run starts from.
pub(crate) struct Call<'a, K: StageKind + ?Sized> {
    /// The values that are left here are kept for a retry or a dead letter.
    pub tasks: &'a mut TaskBatch<K::In>,
    pub cx: &'a Context<K::Arg>,
    pub node: &'a Node,
    pub route: &'a Route<K::Out>,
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

impl<T> RunOutput<T> {
    /// Drops the outputs of a run that does not commit.
    pub(super) fn discard(self) {
        match self {
            Self::One(output) => discard(output),
            Self::Many(outputs) | Self::Each(outputs) => discard_each(outputs),
        }
    }
}
