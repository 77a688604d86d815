//! Making a channel.

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use dittoq_core::array::Taker;

use super::audited::Audit;
use super::lanes::Lanes;
use super::shared::Shared;
use super::{BuildError, Receiver, Sender};
use crate::audit::{Mode, Recorder};
use crate::{Capacity, Strategy};

/// An exact channel with room for `capacity` tasks, of any type that can be sent to another thread.
///
/// Each task goes to one receiver, oldest first. The channel has no name and no metrics, and starts
/// no thread. For those, see [`channel`] and [`ChannelBuilder::build_exact`].
///
/// # Panics
/// If `capacity` is zero. There is no channel in which a send waits for its receive.
///
/// ```
/// let (tx, mut rx) = dittoq::bounded::<Box<dyn FnOnce() -> u8 + Send>>(8);
/// assert!(tx.try_send(Box::new(|| 7)).is_ok());
/// assert_eq!(rx.try_recv()?(), 7);
/// # Ok::<(), dittoq::TryRecvError>(())
/// ```
///
/// A task that must stay on its thread is refused:
///
/// ```compile_fail,E0277
/// dittoq::bounded::<std::rc::Rc<u8>>(8);
/// ```
#[track_caller]
pub fn bounded<T: Send + 'static>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let capacity = Capacity::bounded(capacity);
    unnamed(capacity.expect("a channel's capacity is 0; use 1 or more, or `dittoq::unbounded`"))
}

/// Like [`bounded`], but senders never wait. Where there is no `await`, use
/// [`try_send`](Sender::try_send): it fails only if the channel is closed.
///
/// ```
/// let (tx, rx) = dittoq::unbounded();
/// (1..=3).try_for_each(|task| tx.try_send(task))?;
/// drop(tx);
/// assert_eq!(rx.into_iter().sum::<u32>(), 6);
/// # Ok::<(), dittoq::TrySendError<u32>>(())
/// ```
pub fn unbounded<T: Send + 'static>() -> (Sender<T>, Receiver<T>) {
    unnamed(Capacity::Unbounded)
}

fn unnamed<T>(capacity: Capacity) -> Ends<T> {
    let (name, (lanes, taker)) = (String::new(), Lanes::exact());
    ends(
        Shared::new(name, lanes, Strategy::Array, capacity, Audit::OFF),
        taker,
    )
}

type Ends<T> = (Sender<T>, Receiver<T>);

fn ends<T>(shared: Arc<Shared<T>>, taker: Taker<T>) -> Ends<T> {
    (
        Sender::new(Arc::clone(&shared)),
        Receiver::new(shared, taker, true),
    )
}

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

    /// Builds a channel that no metrics know of.
    pub(crate) fn build_unlisted<T>(self) -> Result<Ends<T>, BuildError>
    where
        T: Clone + Send + Sync + 'static,
    {
        let lanes = Lanes::with_multiplicity(self.strategy);
        self.build_on(lanes)
    }

    /// Builds an exact channel that no metrics know of.
    pub(crate) fn build_exact_unlisted<T: Send + 'static>(self) -> Result<Ends<T>, BuildError> {
        self.build_on(Lanes::exact())
    }

    fn build_on<T: Send + 'static>(
        self,
        (lanes, taker): (Lanes<T>, Taker<T>),
    ) -> Result<Ends<T>, BuildError> {
        if self.remote {
            return Err(BuildError::Remote { channel: self.name });
        }
        let Some(capacity) = self.capacity else {
            return Err(BuildError::ZeroCapacity { channel: self.name });
        };
        let strategy = lanes.prepare(self.strategy);
        let audit = Audit::new(&self.name, self.audit, self.recorder);
        audit.relabel(strategy);
        let shared = Shared::new(self.name, lanes, strategy, capacity, audit);
        shared.audit.attach(&shared);
        let (tx, rx) = ends(shared, taker);
        *tx.attachment() = self.attachment;
        Ok((tx, rx))
    }
}
