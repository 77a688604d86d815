//! Sending a dead letter's task again.

use std::any::Any;
use std::sync::{Arc, Mutex, Weak};

use crate::pipeline::task::{Completion, Emitted, Header, ResendError, Time, Tracker, lock};

/// What takes a dead letter's task again, whatever its type.
pub(super) trait Resend: Send + Sync {
    /// `header` is called after the task has been copied, which may panic.
    fn resend(
        self: Arc<Self>,
        task: &dyn Any,
        header: &dyn Fn(Time) -> Header,
    ) -> Result<(), ResendError>;
}

/// What a dead letter keeps of its task's header. Only the first task to be sent again takes it up.
#[derive(Default)]
pub(super) struct Kept {
    pub completion: Completion,
    pub tracker: Option<Arc<Tracker>>,
    pub emitted: Option<Emitted>,
}

/// What a dead letter calls.
pub(super) fn resender(
    target: Weak<dyn Resend>,
    id: u64,
    kept: Kept,
) -> impl Fn(&dyn Any) -> Result<(), ResendError> + Send + Sync {
    let kept = Mutex::new(kept);
    move |task| {
        let header = |now| {
            let kept = std::mem::take(&mut *lock(&kept));
            let mut header = Header::new(id, now, Some(kept.completion)).with_span();
            if kept.emitted.is_some() || kept.tracker.is_some() {
                let extras = header.extras_mut();
                (extras.emitted, extras.tracker) = (kept.emitted, kept.tracker);
            }
            header
        };
        (target.upgrade().ok_or(ResendError::ENDED)?).resend(task, &header)
    }
}
