//! Tasks that failed for good.

use std::any::Any;
use std::error::Error;
use std::fmt;
use std::sync::{Arc, OnceLock};

use super::body::Body;
use super::error::TaskError;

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
pub struct DeadLetter(Arc<Letter>);

struct Letter {
    stage: Arc<str>,
    id: u64,
    attempts: u32,
    error: TaskError,
    body: Body,
    /// Empty if the task cannot be sent again.
    resend: OnceLock<Box<Resend>>,
}

/// Sends a copy of a letter's task to where it came from.
type Resend = dyn Fn(&dyn Any) -> Result<(), ResendError> + Send + Sync;

impl DeadLetter {
    pub(crate) fn new(
        stage: &Arc<str>,
        id: u64,
        body: Body,
        attempts: u32,
        error: TaskError,
    ) -> Self {
        Self(Arc::new(Letter {
            stage: Arc::clone(stage),
            id,
            attempts,
            error,
            body,
            resend: OnceLock::new(),
        }))
    }

    pub(crate) fn set_resend(
        &self,
        resend: impl Fn(&dyn Any) -> Result<(), ResendError> + Send + Sync + 'static,
    ) {
        self.0.resend.get_or_init(|| Box::new(resend));
    }

    /// The name of the stage where the task failed.
    pub fn stage(&self) -> &str {
        &self.0.stage
    }

    /// The task's [id](crate::pipeline::Context::id).
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// The task as that stage received it, if `T` is the stage's task type. For a message from
    /// NATS that could not be decoded, it is the body, a `Vec<u8>`, and cannot be sent again.
    ///
    /// From within a fork, it is the task as the fork received it. `stage_once` keeps none.
    pub fn task<T: 'static>(&self) -> Option<&T> {
        self.0.body.get()?.downcast_ref()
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
    /// If the pipeline has ended, as it does once its input is closed and no work is left, or the
    /// letter has no task that a stage could take.
    pub fn resend(&self) -> Result<(), ResendError> {
        let resend = self.0.resend.get().zip(self.0.body.get());
        let (resend, task) = resend.ok_or(ResendError(Refusal::NoWayBack))?;
        resend(task)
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

/// A [`DeadLetter`] could not be sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(transparent)]
#[non_exhaustive]
pub struct ResendError(Refusal);

impl ResendError {
    pub(crate) const ENDED: Self = Self(Refusal::Ended);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
enum Refusal {
    #[error("the pipeline has ended; keep an `Input` open for as long as you resend dead letters")]
    Ended,
    #[error("this dead letter has no task that a stage could take; send a new one to the input")]
    NoWayBack,
}
