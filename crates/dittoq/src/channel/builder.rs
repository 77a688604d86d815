//! Creating a channel.

use std::sync::{Arc, Weak};

use dittoq_core::array::Taker;

use super::attachment::Attachment;
use super::audited::AuditLink;
use super::error::BuildError;
use super::receiver::Receiver;
use super::sender::Sender;
use super::shared::Shared;
use super::subqueues::Subqueues;
use crate::audit::{FastPath, Mode, Recorder};
use crate::capacity::Capacity;
use crate::strategy::Strategy;

/// Creates an exact channel with room for `capacity` tasks, of any type that is `Send`.
///
/// Each task goes to one receiver, oldest first. The channel has no name and no metrics, and starts
/// no thread. For those, see [`channel`] and [`ChannelBuilder::build_exact`].
///
/// # Panics
/// Panics if `capacity` is zero. There is no rendezvous channel, in which a send waits for its
/// receive.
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
    build_unnamed(
        capacity.expect("a channel's capacity is 0; use 1 or more, or `dittoq::unbounded`"),
    )
}

/// Like [`bounded`], but senders never wait. Outside async code, use
/// [`try_send`](Sender::try_send), which fails only if the channel is closed.
///
/// ```
/// let (tx, rx) = dittoq::unbounded();
/// (1..=3).try_for_each(|task| tx.try_send(task))?;
/// drop(tx);
/// assert_eq!(rx.into_iter().sum::<u32>(), 6);
/// # Ok::<(), dittoq::TrySendError<u32>>(())
/// ```
pub fn unbounded<T: Send + 'static>() -> (Sender<T>, Receiver<T>) {
    build_unnamed(Capacity::Unbounded)
}

fn build_unnamed<T>(capacity: Capacity) -> Ends<T> {
    let (name, (subqueues, taker)) = (String::new(), Subqueues::exact());
    new_ends(
        Shared::new(name, subqueues, Strategy::Array, capacity, AuditLink::OFF),
        taker,
    )
}

type Ends<T> = (Sender<T>, Receiver<T>);

fn new_ends<T>(shared: Arc<Shared<T>>, taker: Taker<T>) -> Ends<T> {
    (
        Sender::new(Arc::clone(&shared)),
        Receiver::new(shared, taker, true),
    )
}

/// Returns a builder for a channel that uses `set-array` and has room for 1,024 tasks, unless these
/// are changed. `name` labels the channel's metrics.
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
    /// `None` stands for a capacity of zero, which building refuses.
    capacity: Option<Capacity>,
    audit: Mode,
    recorder: Recorder,
    remote: bool,
    attachment: Option<Arc<dyn Attachment>>,
}

impl ChannelBuilder {
    /// Sets the queue or stack that holds the tasks.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.strategy = strategy;
        self
    }

    /// Makes senders wait while the channel holds `tasks` tasks. Memory follows the tasks inside,
    /// so a large capacity costs nothing up front.
    ///
    /// A task stops counting against the capacity once every receive that got it has returned.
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

    /// Records that the config puts this channel on a server, so that building it locally fails.
    pub(crate) fn remote(mut self) -> Self {
        self.remote = true;
        self
    }

    pub(crate) fn attach(mut self, attachment: impl Attachment) -> Self {
        self.attachment = Some(Arc::new(attachment));
        self
    }

    /// Builds a channel without registering it with the metrics.
    pub(crate) fn build_unlisted<T>(self) -> Result<Ends<T>, BuildError>
    where
        T: Clone + Send + Sync + 'static,
    {
        let subqueues = Subqueues::with_multiplicity(self.strategy);
        self.build_on(subqueues)
    }

    /// Builds an exact channel without registering it with the metrics.
    pub(crate) fn build_exact_unlisted<T: Send + 'static>(self) -> Result<Ends<T>, BuildError> {
        self.build_on(Subqueues::exact())
    }

    fn build_on<T: Send + 'static>(
        self,
        (subqueues, taker): (Subqueues<T>, Taker<T>),
    ) -> Result<Ends<T>, BuildError> {
        if self.remote {
            return Err(BuildError::Remote { channel: self.name });
        }
        let Some(capacity) = self.capacity else {
            return Err(BuildError::ZeroCapacity { channel: self.name });
        };
        let strategy = subqueues.prepare(self.strategy);
        let audit = AuditLink::new(&self.name, self.audit, self.recorder);
        audit.relabel(strategy);
        let shared = Shared::new(self.name, subqueues, strategy, capacity, audit);
        if let Some(auditor) = shared.audit.auditor() {
            // Nobody has used the channel yet, so the auditor sees every call.
            shared.lock().audited = true;
            auditor.attach(Arc::downgrade(&shared) as Weak<dyn FastPath>);
        }
        let (tx, rx) = new_ends(shared, taker);
        *tx.attachment() = self.attachment;
        Ok((tx, rx))
    }
}
