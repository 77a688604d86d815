//! Tasks that a shutdown handed back.

use std::fmt;
use std::sync::Arc;

use super::body::Body;

/// A task that a shutdown handed back. It may have run in part, or even whole, but did not commit.
pub struct Unfinished {
    stage: Arc<str>,
    id: u64,
    body: Body,
}

impl Unfinished {
    pub(crate) fn new(stage: &Arc<str>, id: u64, body: Body) -> Self {
        let stage = Arc::clone(stage);
        Self { stage, id, body }
    }

    /// The name of the stage that the task had reached.
    pub fn stage(&self) -> &str {
        &self.stage
    }

    /// The task's [id](crate::pipeline::Context::id).
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The task as that stage received it, if `T` is the stage's task type.
    pub fn task<T: 'static>(&self) -> Option<&T> {
        self.body.get()?.downcast_ref()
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
