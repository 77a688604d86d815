//! Sending a dead letter's task again.

use std::any::Any;
use std::sync::{Arc, Mutex, Weak};

use crate::pipeline::task::{Completion, Emitted, Header, ResendError, Time, lock};

/// What takes a dead letter's task again, whatever its type.
pub(super) trait Resend: Send + Sync {
    /// `header` is called after the task has been copied, which may panic.
    fn resend(
        self: Arc<Self>,
        task: &dyn Any,
        header: &dyn Fn(Time) -> Header,
    ) -> Result<(), ResendError>;
}

/// What a dead letter calls. Only the first task to be sent again takes up the token, and the count
/// of the outputs that have gone on.
pub(super) fn resender(
    target: Weak<dyn Resend>,
    id: u64,
    kept: (Completion, Option<Emitted>),
) -> impl Fn(&dyn Any) -> Result<(), ResendError> + Send + Sync {
    let kept = Mutex::new(kept);
    move |task| {
        let header = |now| {
            let (completion, emitted) = std::mem::take(&mut *lock(&kept));
            let mut header = Header::new(id, now, Some(completion)).with_span();
            if emitted.is_some() {
                header.extras_mut().emitted = emitted;
            }
            header
        };
        (target.upgrade().ok_or(ResendError::ENDED)?).resend(task, &header)
    }
}
