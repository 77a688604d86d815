//! Making a channel.

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::audited::Audit;
use super::shared::Shared;
use super::{BuildError, Receiver, Sender};
use crate::audit::{Mode, Recorder};
use crate::{Capacity, Strategy};

/// Starts a channel on `set-array`, with room for 1,024 tasks. `name` labels its metrics.
///
/// [`Config::channel`](crate::Config::channel) does the same with the settings of a file.
///
/// ```
/// use dittoq::Strategy;
///
/// let (tx, mut rx) = dittoq::channel("thumbnails")
///     .strategy(Strategy::SetQueue)
///     .unbounded()
///     .build::<String>()?;
/// tx.try_send("cat.png".to_owned())?;
/// assert_eq!(rx.try_recv()?, "cat.png");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn channel(name: impl Into<String>) -> ChannelBuilder {
    ChannelBuilder {
        name: name.into(),
        strategy: Strategy::default(),
        capacity: Some(Capacity::default()),
        audit: Mode::Off,
        recorder: Recorder::default(),
        listed: true,
        remote: false,
        attachment: None,
    }
}

/// The settings of a channel that is not built yet. See [`channel`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ChannelBuilder {
    name: String,
    strategy: Strategy,
    /// `None` stands for zero.
    capacity: Option<Capacity>,
    audit: Mode,
    recorder: Recorder,
    listed: bool,
    remote: bool,
    attachment: Option<Arc<dyn Attachment>>,
}

/// A value that the code which configures a channel keeps with it. The channel never looks inside.
pub(crate) trait Attachment: Any + Debug + Send + Sync + RefUnwindSafe {}

impl ChannelBuilder {
    /// Sets the queue or stack inside.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.strategy = strategy;
        self
    }

    /// Makes senders wait while the channel holds `tasks` tasks. Memory follows the tasks inside,
    /// so a large capacity costs nothing up front.
    ///
    /// A task's place is free once every receive that got the task has returned.
    pub fn capacity(mut self, tasks: usize) -> Self {
        self.capacity = Capacity::bounded(tasks);
        self
    }

    /// Makes senders never wait.
    pub fn unbounded(self) -> Self {
        self.with_capacity(Capacity::Unbounded)
    }

    /// Makes the channel check its own contract while it runs. See [`audit`](crate::audit).
    pub fn audit(mut self, mode: Mode) -> Self {
        self.audit = mode;
        self
    }

    /// Sets how an audit tells which operations came before which.
    pub fn recorder(mut self, recorder: Recorder) -> Self {
        self.recorder = recorder;
        self
    }

    pub(crate) fn with_capacity(mut self, capacity: Capacity) -> Self {
        self.capacity = Some(capacity);
        self
    }

    /// Notes that the config puts this channel on a server, so that it is not built here instead.
    pub(crate) fn remote(mut self) -> Self {
        self.remote = true;
        self
    }

    pub(crate) fn attach(mut self, attachment: impl Attachment) -> Self {
        self.attachment = Some(Arc::new(attachment));
        self
    }

    /// Keeps the channel out of the metrics.
    #[cfg(feature = "pipeline")]
    pub(crate) fn unlisted(mut self) -> Self {
        self.listed = false;
        self
    }

    /// Builds the channel. Clone either end for more senders or receivers.
    ///
    /// # Errors
    /// If the capacity is zero, or the config gives the channel a `transport` to other machines.
    pub fn build<T>(self) -> Result<(Sender<T>, Receiver<T>), BuildError>
    where
        T: Clone + Send + Sync + 'static,
    {
        if self.remote {
            return Err(BuildError::Remote { channel: self.name });
        }
        let Some(capacity) = self.capacity else {
            return Err(BuildError::ZeroCapacity { channel: self.name });
        };
        let audit = Audit::new(&self.name, self.audit, self.recorder);
        let shared = Shared::new(self.name, self.strategy, capacity, audit, self.attachment);
        if self.listed {
            shared.list_in_metrics();
        }
        Ok((Sender::new(shared.clone()), Receiver::new(shared)))
    }
}
