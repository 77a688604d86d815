//! Why a run failed.

use std::any::Any;
use std::error::Error;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

type BoxError = Box<dyn Error + Send + Sync>;

/// Why a run of a handler failed.
///
/// Any error or string converts into one, so `?` works in a handler. Such a failure is retried,
/// as far as the stage's `retries` allow. A [`permanent`](Self::permanent) one is not.
///
/// It goes into `anyhow::Error` and `Box<dyn Error>` with `?` too. `Display` gives the error and then each
/// of its causes, on one line.
///
/// ```
/// use dittoq::pipeline::{ErrorKind, TaskError};
///
/// let error = TaskError::permanent("twelve".parse::<u32>().unwrap_err());
/// assert_eq!(error.kind(), ErrorKind::Permanent);
/// assert!(error.downcast_ref::<std::num::ParseIntError>().is_some());
/// assert_eq!(TaskError::from("try later").kind(), ErrorKind::Failed);
/// ```
pub struct TaskError(Box<Failure>);

/// It is boxed, so that a run's result is little larger than its output.
#[derive(Debug)]
struct Failure {
    kind: ErrorKind,
    source: BoxError,
    /// How long the task waits before its next run, in place of the backoff.
    wait: Option<Duration>,
    holds_partition: bool,
}

/// The kinds of [`TaskError`]. After all but `Permanent`, the task may run again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The handler returned an error.
    Failed,
    /// The handler returned an error that no retry would cure.
    Permanent,
    /// The run outlasted the stage's `timeout`.
    TimedOut,
    /// The handler panicked.
    Panicked,
    /// The handler has put the task off, which uses up no attempt.
    Snoozed,
}

impl TaskError {
    /// An error that makes the task a dead letter at once, unless another run of it is under way.
    pub fn permanent(source: impl Into<BoxError>) -> Self {
        Self::new(ErrorKind::Permanent, source)
    }

    /// A failure whose retry comes after `wait`, in place of the stage's backoff. It uses up an
    /// attempt, so on the last one the task is a dead letter.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use dittoq::pipeline::TaskError;
    ///
    /// let error = TaskError::retry_after(Duration::from_secs(30))
    ///     .because("429 Too Many Requests")
    ///     .for_whole_partition();
    /// assert_eq!(error.to_string(), "429 Too Many Requests");
    /// ```
    pub fn retry_after(wait: Duration) -> Self {
        Self::waiting(ErrorKind::Failed, "asked for a retry after", wait)
    }

    /// Runs the task again after `wait`, and uses up no attempt. It is for a task that is not ready,
    /// and may be given any number of times. A batch is put off whole.
    ///
    /// A task of `stage_once` cannot run again, and so is a dead letter.
    pub fn snooze(wait: Duration) -> Self {
        Self::waiting(ErrorKind::Snoozed, "snoozed for", wait)
    }

    /// Gives this error a cause, which takes the place of its text.
    #[must_use]
    pub fn because(mut self, cause: impl Into<BoxError>) -> Self {
        self.0.source = cause.into();
        self
    }

    /// Makes every task of this one's [partition](crate::Pipeline::partition_by) wait as long as it
    /// does, as a server's `Retry-After` asks. A stage with no partitions waits as a whole.
    ///
    /// Runs that are under way go on. For an error with no wait of its own, the wait is the backoff.
    /// It applies even if this task has no attempt left.
    #[must_use]
    pub fn for_whole_partition(mut self) -> Self {
        self.0.holds_partition = true;
        self
    }

    pub(crate) fn wait(&self) -> Option<Duration> {
        self.0.wait
    }

    pub(crate) fn holds_partition(&self) -> bool {
        self.0.holds_partition
    }

    /// What kind of failure it was.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The handler's own error, or a description of the timeout or the panic.
    pub fn get_ref(&self) -> &(dyn Error + Send + Sync + 'static) {
        &*self.0.source
    }

    /// The handler's own error, if it is an `E`.
    pub fn downcast_ref<E: Error + 'static>(&self) -> Option<&E> {
        self.0.source.downcast_ref()
    }

    fn new(kind: ErrorKind, source: impl Into<BoxError>) -> Self {
        Self(Box::new(Failure {
            kind,
            source: source.into(),
            wait: None,
            holds_partition: false,
        }))
    }

    fn waiting(kind: ErrorKind, what: &str, wait: Duration) -> Self {
        let mut error = Self::new(kind, format!("{what} {}", humantime::format_duration(wait)));
        error.0.wait = Some(wait);
        error
    }

    /// Converts `error`, with the kind and the wait of any `TaskError` that had been turned into it.
    pub(crate) fn keeping_kind(error: impl Into<Self> + 'static) -> Self {
        let anyhow = (&error as &dyn Any).downcast_ref::<anyhow::Error>();
        let original = anyhow.and_then(|it| it.downcast_ref::<Failure>());
        let original = original.map(|it| (it.kind, it.wait, it.holds_partition));
        let mut error = error.into();
        if let Some(original) = original {
            (error.0.kind, error.0.wait, error.0.holds_partition) = original;
        }
        error
    }

    pub(crate) fn timed_out(limit: Duration) -> Self {
        let limit = humantime::format_duration(limit);
        Self::new(ErrorKind::TimedOut, format!("timed out after {limit}"))
    }

    #[cold]
    pub(crate) fn panicked(payload: Box<dyn Any + Send>) -> Self {
        let literal = payload.downcast_ref::<&str>().copied();
        let message = match literal.or(payload.downcast_ref::<String>().map(String::as_str)) {
            Some(message) => format!("panicked: {message}"),
            None => "panicked".to_owned(),
        };
        // The payload is the user's value too, and so would be that of a second panic.
        if let Err(again) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
            std::mem::forget(again);
        }
        Self::new(ErrorKind::Panicked, message)
    }
}

// This is why `TaskError` cannot implement `Error` itself: it would then convert to itself twice.
impl<E: Into<BoxError>> From<E> for TaskError {
    fn from(source: E) -> Self {
        Self::new(ErrorKind::Failed, source)
    }
}

impl From<TaskError> for anyhow::Error {
    fn from(error: TaskError) -> Self {
        Self::new(*error.0)
    }
}

impl From<TaskError> for Box<dyn Error> {
    fn from(error: TaskError) -> Self {
        error.0.source
    }
}

impl Error for Failure {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.source.source()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.source, f)
    }
}

impl fmt::Debug for TaskError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskError")
            .field("kind", &self.0.kind)
            .field("source", &self.0.source)
            .finish()
    }
}

impl fmt::Display for TaskError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = catch_unwind(AssertUnwindSafe(|| with_causes(&*self.0.source)));
        f.pad(&text.unwrap_or_else(|panic| format!("its Display {}", Self::panicked(panic))))
    }
}

/// The text of `error` and of its causes, but for those that an outer error has quoted already.
fn with_causes(error: &dyn Error) -> String {
    /// A chain of causes may be a circle.
    const MOST_CAUSES: usize = 64;
    let mut text = error.to_string();
    let causes = std::iter::successors(error.source(), |&cause| cause.source());
    for cause in causes.take(MOST_CAUSES).map(|it| it.to_string()) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
