//! What a handler knows about its run.

use std::fmt;
use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tokio_util::sync::CancellationToken;

use super::contain::{discard, discard_each, lock};
use super::pauses::Pauses;

/// What a handler of tasks of type `T` knows about one run. Clones are cheap.
///
/// ```
/// use dittoq::pipeline::Context;
/// use dittoq::{Config, Pipeline};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pipeline = Pipeline::new(&Config::default())
///     .stage("countdown", |n: u32, cx: Context<u32>| async move {
///         if n > 1 {
///             cx.feed(n - 1);
///         }
///         Ok(n)
///     })
///     .start()?;
/// pipeline.input().send(3).await?;
/// assert_eq!(pipeline.join().await.outputs, [3, 2, 1]);
/// # Ok(())
/// # }
/// ```
pub struct Context<T> {
    id: u64,
    attempt: u32,
    extra: bool,
    shared: Arc<Shared<T>>,
}

/// A worker uses one again for run after run, until it is cancelled or a handler keeps it.
struct Shared<T> {
    cancelled: CancellationToken,
    /// The run has fed a task or may have paused. The end of the run orders this with `fed`.
    is_used: AtomicBool,
    fed: Mutex<Vec<T>>,
    pauses: Arc<Pauses>,
}

impl<T> Context<T> {
    /// The task's id, the same in every run of it. For a batch, that of its first task.
    ///
    /// Inputs are numbered from 0 as they are accepted, and the one output of a task keeps its id.
    /// Tasks that are fed, or come of a stage with many outputs, are numbered from 2⁶³. Ids start
    /// again with each pipeline, so they are no idempotency key for a store that outlives it.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Which attempt this is in this stage, from 1. A hedge or a duplicate shares its rival's.
    pub fn attempt(&self) -> u32 {
        self.attempt
    }

    /// Whether this run is a hedge or a duplicate.
    pub fn is_extra(&self) -> bool {
        self.extra
    }

    /// Whether the run has ended without committing: it failed, timed out, lost to another run, was
    /// [cancelled](crate::pipeline::Control::cancel), or met a shutdown's deadline.
    ///
    /// By then the handler's future has been dropped. This is for work that outlives it, such as a
    /// [`blocking`](crate::pipeline::blocking) handler or a spawned task.
    pub fn is_cancelled(&self) -> bool {
        self.shared.cancelled.is_cancelled()
    }

    /// Waits until [`is_cancelled`](Self::is_cancelled), which is never if the run commits.
    /// Cancelling this wait changes nothing.
    pub async fn cancelled(&self) {
        self.shared.cancelled.cancelled().await;
    }

    /// Sends `task` to this same stage, if and when this run commits.
    ///
    /// It never waits, and ignores the channel's capacity, so a stage that feeds itself cannot
    /// deadlock. A task that is fed after the handler has returned is dropped.
    pub fn feed(&self, task: T) {
        lock(&self.shared.fed).push(task);
        self.shared.is_used.store(true, Ordering::Relaxed);
    }

    /// A context for a handler that is called alone: attempt 1 of task 0, which is never cancelled.
    ///
    /// ```
    /// use dittoq::pipeline::{Context, TaskError};
    ///
    /// async fn countdown(n: u32, cx: Context<u32>) -> Result<u32, TaskError> {
    ///     cx.feed(n - 1);
    ///     Ok(cx.attempt())
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> anyhow::Result<()> {
    /// let cx = Context::for_test().with_attempt(2);
    /// assert_eq!(countdown(5, cx.clone()).await?, 2);
    /// assert_eq!(cx.take_fed(), [4]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn for_test() -> Self {
        Self::new()
    }

    /// For a [test](Self::for_test): this context, with another number for its attempt.
    #[must_use]
    pub fn with_attempt(self, attempt: u32) -> Self {
        Self { attempt, ..self }
    }

    /// For a [test](Self::for_test): takes back the tasks that have been fed so far.
    pub fn take_fed(&self) -> Vec<T> {
        mem::take(&mut *lock(&self.shared.fed))
    }

    pub(crate) fn has_fed(&self) -> bool {
        !lock(&self.shared.fed).is_empty()
    }

    pub(crate) fn new() -> Self {
        Self {
            id: 0,
            attempt: 1,
            extra: false,
            shared: Arc::new(Shared {
                cancelled: CancellationToken::new(),
                is_used: AtomicBool::new(false),
                fed: Mutex::default(),
                pauses: Arc::default(),
            }),
        }
    }

    #[inline]
    pub(crate) fn begin(&mut self, id: u64, attempt: u32, extra: bool) {
        (self.id, self.attempt, self.extra) = (id, attempt, extra);
    }

    /// The waits of the run that its timeout and its hedge do not count.
    #[inline]
    pub(crate) fn pauses(&self) -> &Pauses {
        &self.shared.pauses
    }

    /// The same, for a run that will add to them.
    pub(crate) fn share_pauses(&self) -> Arc<Pauses> {
        self.shared.is_used.store(true, Ordering::Relaxed);
        Arc::clone(&self.shared.pauses)
    }

    /// Tells of the run's cancellation, without keeping the context from serving the next run.
    pub(crate) fn cancellation(&self) -> CancellationToken {
        self.shared.cancelled.clone()
    }

    /// Whether the run has neither used it nor kept it, so that it can serve the next as it is.
    #[inline]
    fn is_untouched(&self) -> bool {
        let is_kept = Arc::strong_count(&self.shared) > 1;
        // Pairs with the release in the drop of the last clone, which may have fed just before.
        std::sync::atomic::fence(Ordering::Acquire);
        !is_kept && !self.shared.is_used.load(Ordering::Relaxed)
    }

    /// Ends a run that commits, and gives what it fed.
    #[inline]
    pub(crate) fn commit(&mut self) -> Option<Vec<T>> {
        match self.is_untouched() {
            true => None,
            false => self.renew(),
        }
    }

    #[cold]
    fn renew(&mut self) -> Option<Vec<T>> {
        let ended = mem::replace(self, Self::new());
        let fed = ended.take_fed();
        discard(ended);
        Some(fed).filter(|fed| !fed.is_empty())
    }

    /// Ends a run that does not commit.
    pub(crate) fn cancel(&mut self) {
        let ended = mem::replace(self, Self::new());
        ended.shared.cancelled.cancel();
        let fed = ended.take_fed();
        discard_each(fed);
        discard(ended);
    }
}

impl<T> Clone for Context<T> {
    fn clone(&self) -> Self {
        let shared = Arc::clone(&self.shared);
        Self { shared, ..*self }
    }
}

impl<T> fmt::Debug for Context<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("id", &self.id)
            .field("attempt", &self.attempt)
            .field("extra", &self.extra)
            .finish_non_exhaustive()
    }
}
