//! Tasks that a shutdown handed back.

use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use super::body::Body;
use super::envelope::Header;

/// A task that a shutdown handed back. It may have run in part, or even whole, but did not commit.
pub struct Unfinished {
    stage: Arc<str>,
    id: u64,
    body: Body,
    priority: u8,
    due: Option<SystemTime>,
}

impl Unfinished {
    pub(crate) fn new(
        stage: &Arc<str>,
        header: &Header,
        body: Body,
        due: Option<SystemTime>,
    ) -> Self {
        Self {
            stage: Arc::clone(stage),
            id: header.id,
            body,
            priority: header.priority(),
            due,
        }
    }

    /// The name of the stage that the task had reached.
    pub fn stage(&self) -> &str {
        &self.stage
    }

    /// The task's [id](crate::pipeline::Context::id).
    pub fn id(&self) -> u64 {
        self.id
    }

    /// When the task was to run, if it was delayed or waited for a retry.
    pub fn due(&self) -> Option<SystemTime> {
        self.due
    }

    /// The task's [priority](crate::pipeline::TaskBuilder::priority).
    pub fn priority(&self) -> u8 {
        self.priority
    }

    /// The task as that stage received it, if `T` is the stage's task type. From within a fork, it
    /// is the task as the fork received it. For `stage_once` there is only
    /// [`into_task`](Self::into_task), since its tasks need not be `Sync`.
    pub fn task<T: 'static>(&self) -> Option<&T> {
        self.body.get()?.downcast_ref()
    }

    /// Takes the task out.
    ///
    /// # Errors
    ///
    /// If it is no `T`, or a handler of `stage_once` had taken it.
    pub fn into_task<T: 'static>(self) -> Result<T, Self> {
        self.body.take().map_err(|body| Self { body, ..self })
    }
}

impl fmt::Debug for Unfinished {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unfinished")
            .field("stage", &self.stage)
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}
