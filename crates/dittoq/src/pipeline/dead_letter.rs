//! Tasks that failed for good.

use std::any::Any;
use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll};

use futures_core::Stream;
use tokio::sync::watch;

use super::{ResendError, TaskError};
use crate::channel::{Receiver, TryRecvError};
use crate::dispatch::remote::Trace;
use crate::dispatch::{DeadLetterBox, Inlet, Payload, Resend, lock};

/// A task that failed for good, with the reason. Clones are cheap.
///
/// ```
/// use dittoq::pipeline::SubmitError;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
///     .stage("narrow", |n: u32| async move { Ok(u8::try_from(n)?) })
///     .start()?;
/// let Err(SubmitError::Dead(letter)) = pipeline.input().submit(300).await else {
///     panic!("300 is no byte");
/// };
/// assert_eq!((letter.stage(), letter.attempts()), ("narrow", 1));
/// assert_eq!(letter.task::<u32>(), Some(&300));
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct DeadLetter(Arc<Letter<dyn Any + Send + Sync>>);

struct Letter<T: ?Sized> {
    stage: Arc<str>,
    inlet: Weak<dyn Resend>,
    id: u64,
    attempts: u32,
    error: TaskError,
    /// Present if a server keeps a letter for the task, until the task is sent again.
    trace: Mutex<Option<Box<Trace>>>,
    task: T,
}

impl DeadLetter {
    pub(crate) fn new<T: Payload>(
        stage: &Arc<str>,
        inlet: &Arc<Inlet<T>>,
        id: u64,
        task: T,
        attempts: u32,
        error: TaskError,
    ) -> Self {
        let inlet: Weak<Inlet<T>> = Arc::downgrade(inlet);
        Self(Arc::new(Letter {
            stage: Arc::clone(stage),
            inlet,
            id,
            attempts,
            error,
            trace: Mutex::default(),
            task,
        }))
    }

    /// The letter of a message that holds no task. It has the message's body, and no way back.
    pub(crate) fn undecoded(stage: &Arc<str>, id: u64, body: Vec<u8>, error: TaskError) -> Self {
        Self(Arc::new(Letter {
            stage: Arc::clone(stage),
            inlet: Weak::<Inlet<Vec<u8>>>::new(),
            id,
            attempts: 0,
            error,
            trace: Mutex::default(),
            task: body,
        }))
    }

    pub(crate) fn set_trace(&self, trace: Box<Trace>) {
        *lock(&self.0.trace) = Some(trace);
    }

    /// The name of the stage where the task failed.
    pub fn stage(&self) -> &str {
        &self.0.stage
    }

    /// The task's [id](super::Context::id).
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// The task as that stage received it, if `T` is the stage's task type. For a message from
    /// NATS that could not be decoded, it is the body, a `Vec<u8>`, and cannot be sent again.
    pub fn task<T: 'static>(&self) -> Option<&T> {
        self.0.task.downcast_ref()
    }

    /// How many attempts were made in that stage.
    pub fn attempts(&self) -> u32 {
        self.0.attempts
    }

    /// Why the last attempt failed.
    pub fn error(&self) -> &TaskError {
        &self.0.error
    }

    /// Sends the task to the stage where it failed, with its id and a fresh set of attempts.
    ///
    /// It does not wait for room, so the reader of dead letters cannot deadlock with the stage.
    ///
    /// If the task came from NATS, the letter that the server keeps is removed once the task has
    /// succeeded. Until then it stays, so a crash loses nothing.
    ///
    /// # Errors
    ///
    /// If the pipeline has ended, as it does once its input is closed and no work is left.
    pub fn resend(&self) -> Result<(), ResendError> {
        let inlet = self.0.inlet.upgrade().ok_or(ResendError)?;
        let trace = lock(&self.0.trace).take();
        inlet.resend(self.0.id, &self.0.task, trace)
    }
}

impl fmt::Display for DeadLetter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (id, stage, attempts) = (self.id(), self.stage(), self.attempts());
        let error = self.error();
        write!(
            f,
            "task {id} failed in stage {stage:?} on attempt {attempts}: {error}"
        )
    }
}

impl Error for DeadLetter {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        // The message already has the handler's error.
        self.error().get_ref().source()
    }
}

impl fmt::Debug for DeadLetter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadLetter")
            .field("stage", &self.stage())
            .field("id", &self.id())
            .field("attempts", &self.attempts())
            .field("error", self.error())
            .finish_non_exhaustive()
    }
}

/// The dead letters of every stage of a pipeline. It is also a `Stream`.
///
/// A pipeline holds 1,024 unread ones. Beyond that:
///
/// - while one of these handles is alive, a worker that adds a letter waits for the reader, and
///   none is lost;
/// - while none is, further letters are logged, [counted](super::Stats::dropped_dead_letters) and
///   dropped, and the pipeline flows.
///
/// Each letter goes to one handle.
pub struct DeadLetters {
    rx: Receiver<DeadLetter>,
    _reader: watch::Receiver<()>,
}

impl DeadLetters {
    pub(super) fn new(letters: &DeadLetterBox) -> Self {
        let (rx, _reader) = letters.subscribe();
        Self { rx, _reader }
    }

    /// The next dead letter, or `None` once the pipeline has ended and all have been read.
    ///
    /// Cancelling it loses nothing.
    pub async fn recv(&mut self) -> Option<DeadLetter> {
        self.rx.recv().await
    }

    /// The next dead letter, if one is ready.
    ///
    /// # Errors
    ///
    /// If none is ready, or none will ever be.
    pub fn try_recv(&mut self) -> Result<DeadLetter, TryRecvError> {
        self.rx.try_recv()
    }
}

impl Stream for DeadLetters {
    type Item = DeadLetter;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<DeadLetter>> {
        self.rx.poll_recv(cx)
    }
}

impl fmt::Debug for DeadLetters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadLetters").finish_non_exhaustive()
    }
}
