//! Looking through a pipeline's dead letters, and retrying or discarding them.

use std::fmt;
use std::ops::RangeFull;

use super::control::Control;
use super::error::ControlError;
use crate::pipeline::task::{DeadLetter, TaskId, discard_each};

/// The dead letters that a pipeline holds, from [`Control::dead`]. Looking at them consumes none.
///
/// A pipeline holds the `max_dead_letters` of its config's `[tasks]`. A letter that has been read
/// from [`DeadLetters`](super::DeadLetters), or given to a caller of `submit`, is no longer here.
/// For a stage on NATS these are the letters of this process, and the server keeps its own.
///
/// ```
/// use dittoq::pipeline::{Context, TaskError};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
///     .stage("parse", |text: &'static str| async move { Ok(text.parse::<u8>()?) })
///     .start()?;
/// let id = pipeline.input().task("twelve").send().await?;
/// let control = pipeline.control();
/// control.idle().await;
///
/// let letters = control.dead().list(..).await?;
/// assert_eq!(letters[0].task(), Some(&"twelve"));
/// control.dead().discard(id).await?;
/// assert!(control.dead().list(..).await?.is_empty());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy)]
pub struct DeadLetterStore<'a>(&'a Control);

/// Which dead letters a call of [`DeadLetterStore`] is for. `..` stands for all of them.
///
/// ```
/// use dittoq::pipeline::{Selection, TaskId};
///
/// let second_page = Selection::all().stage("deliver").after(TaskId::from(99)).limit(100);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Selection {
    stage: Option<String>,
    after: Option<TaskId>,
    limit: Option<usize>,
}

impl Selection {
    /// Every dead letter.
    pub fn all() -> Self {
        Self::default()
    }

    /// Only those of this stage.
    pub fn stage(mut self, name: impl Into<String>) -> Self {
        self.stage = Some(name.into());
        self
    }

    /// Only those with a higher id, such as the last one of the page before.
    pub fn after(mut self, id: impl Into<TaskId>) -> Self {
        self.after = Some(id.into());
        self
    }

    /// Only so many of them, from the lowest id up.
    pub fn limit(mut self, letters: usize) -> Self {
        self.limit = Some(letters);
        self
    }
}

impl From<RangeFull> for Selection {
    fn from(_: RangeFull) -> Self {
        Self::all()
    }
}

impl Control {
    /// The dead letters that nobody has read, to be listed, retried or discarded.
    pub fn dead(&self) -> DeadLetterStore<'_> {
        DeadLetterStore(self)
    }
}

impl DeadLetterStore<'_> {
    /// Copies of the letters, in the order of their ids. To send one again, call
    /// [`retry`](Self::retry), since its own `resend` would leave the letter here.
    ///
    /// # Errors
    ///
    /// If the selection names a stage that the pipeline does not have.
    pub async fn list(self, which: impl Into<Selection>) -> Result<Vec<DeadLetter>, ControlError> {
        self.select(&which.into())
    }

    /// Removes the letters of a task, and of all that came of it, and sends each to the stage where
    /// it failed with a fresh set of attempts. It does not wait for room.
    ///
    /// # Errors
    ///
    /// If there is no such letter, it has no task, or the pipeline has ended. The letter then stays.
    pub async fn retry(self, id: impl Into<TaskId>) -> Result<(), ControlError> {
        self.resend(self.take_one(id.into())?).map(drop)
    }

    /// Removes the letters of a task, and of all that came of it.
    ///
    /// # Errors
    ///
    /// If there is no such letter.
    pub async fn discard(self, id: impl Into<TaskId>) -> Result<(), ControlError> {
        self.take_one(id.into()).map(discard_each)
    }

    /// [Retries](Self::retry) letters in the order of their ids, and gives their number. Those that
    /// have no task to send stay, and are not counted.
    ///
    /// # Errors
    ///
    /// As for [`list`](Self::list), and if the pipeline has ended.
    pub async fn retry_all(self, which: impl Into<Selection>) -> Result<usize, ControlError> {
        self.resend(self.take_all(&which.into(), DeadLetter::can_be_resent)?)
    }

    /// Removes letters, and gives their number.
    ///
    /// # Errors
    ///
    /// As for [`list`](Self::list).
    pub async fn discard_all(self, which: impl Into<Selection>) -> Result<usize, ControlError> {
        let letters = self.take_all(&which.into(), |_| true)?;
        let count = letters.len();
        discard_each(letters);
        Ok(count)
    }

    fn select(self, which: &Selection) -> Result<Vec<DeadLetter>, ControlError> {
        if let Some(stage) = &which.stage
            && !self.0.node_names.iter().any(|it| **it == **stage)
        {
            self.0.stage(stage)?;
        }
        let mut letters = self.0.pipeline.dead_letters.list(|letter| {
            which.stage.as_ref().is_none_or(|it| it == letter.stage())
                && Some(TaskId(letter.id())) > which.after
        });
        letters.sort_by_key(DeadLetter::id);
        letters.truncate(which.limit.unwrap_or(usize::MAX));
        Ok(letters)
    }

    fn take_one(self, id: TaskId) -> Result<Vec<DeadLetter>, ControlError> {
        let letters = self.0.pipeline.dead_letters.take(|it| it.belongs_to(id.0));
        match letters.is_empty() {
            true if self.0.pipeline.has_issued(id.0) => Err(ControlError::NoDeadLetter(id)),
            true => Err(ControlError::UnknownTask(id)),
            false => Ok(letters),
        }
    }

    fn take_all(
        self,
        which: &Selection,
        is_fit: fn(&DeadLetter) -> bool,
    ) -> Result<Vec<DeadLetter>, ControlError> {
        let listed = self.select(which)?;
        let is_listed = |letter: &DeadLetter| {
            let from = listed.partition_point(|it| it.id() < letter.id());
            let mut alike = listed[from..]
                .iter()
                .take_while(|it| it.id() == letter.id());
            alike.any(|it| it.is(letter))
        };
        let mut letters = (self.0.pipeline.dead_letters).take(|it| is_fit(it) && is_listed(it));
        letters.sort_by_key(DeadLetter::id);
        Ok(letters)
    }

    /// Puts back the letters that cannot be sent, and gives the first reason.
    fn resend(self, letters: Vec<DeadLetter>) -> Result<usize, ControlError> {
        let mut result = Ok(letters.len());
        for letter in &letters {
            if let Err(error) = letter.resend_contained() {
                self.0.pipeline.dead_letters.put_back(letter.clone());
                result = result.and(Err(ControlError::Resend(TaskId(letter.id()), error)));
            }
        }
        discard_each(letters);
        result
    }
}

impl fmt::Debug for DeadLetterStore<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadLetterStore").finish_non_exhaustive()
    }
}
