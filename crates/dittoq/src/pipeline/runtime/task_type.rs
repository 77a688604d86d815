//! What can be done with a stage's tasks, which the runtime itself knows only to be `Send`.

use crate::channel::{BuildError, ChannelBuilder, Receiver, Sender};
use crate::pipeline::queue::Entry;
use crate::pipeline::task::Body;

type Ends<T> = (Sender<Entry<T>>, Receiver<Entry<T>>);

pub(crate) struct TaskType<T> {
    pub(super) build_channel: fn(ChannelBuilder) -> Result<Ends<T>, BuildError>,
    /// Without it a task runs at most once.
    pub copy: Option<fn(&T) -> T>,
    pub(super) into_body: fn(T) -> Body,
}

impl<T: Send + 'static> TaskType<T> {
    pub fn shared() -> Self
    where
        T: Clone + Sync,
    {
        Self {
            build_channel: ChannelBuilder::build,
            copy: Some(T::clone),
            into_body: Body::shared,
        }
    }

    pub fn exact() -> Self {
        Self {
            build_channel: ChannelBuilder::build_exact,
            copy: None,
            into_body: Body::exclusive,
        }
    }
}
