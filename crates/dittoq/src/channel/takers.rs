//! Takes from a subqueue on behalf of one receiver, and reports each take to the auditor.

use dittoq_core::array::Taker;

use super::array_takers::ArrayTakers;
use super::audited::AuditLink;
use super::subqueue::{RecvTarget, Subqueue, SubqueueTakeError, TakenRange};
use crate::audit::TakeHandle;

/// Everything that one receiver needs in order to take from any subqueue.
pub(super) struct Takers<T> {
    pub arrays: ArrayTakers<T>,
    /// This records the receiver's takes, and is present if the channel is audited.
    audit: Option<Box<TakeHandle>>,
}

impl<T> Takers<T> {
    /// Creates the takers of a receiver whose taker of the primary array is `primary`.
    pub fn new(primary: Taker<T>, audit: &AuditLink) -> Self {
        Self {
            arrays: ArrayTakers::new(primary),
            audit: audit.auditor().map(TakeHandle::new).map(Box::new),
        }
    }

    /// Tries once to take from `subqueue`, and reports the result if the channel is audited.
    #[inline]
    pub fn take(
        &mut self,
        subqueue: &Subqueue<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> Result<TakenRange, SubqueueTakeError> {
        match &mut self.audit {
            None => subqueue.take(&mut self.arrays, target),
            Some(handle) => take_audited(subqueue, &mut self.arrays, handle, target),
        }
    }
}

#[inline(never)]
fn take_audited<T>(
    subqueue: &Subqueue<T>,
    arrays: &mut ArrayTakers<T>,
    handle: &mut TakeHandle,
    target: &mut RecvTarget<'_, T>,
) -> Result<TakenRange, SubqueueTakeError> {
    let call = handle.begin_take();
    let outcome = subqueue.take(arrays, target);
    match &outcome {
        Ok(took) => call.took(subqueue.strategy.into(), took.positions.clone()),
        Err(SubqueueTakeError::Empty(_) | SubqueueTakeError::Unsettled) => {
            call.took(subqueue.strategy.into(), 0..0)
        }
        Err(SubqueueTakeError::Busy) => {}
    }
    outcome
}
