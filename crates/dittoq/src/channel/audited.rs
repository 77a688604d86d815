//! Reports a channel's puts and takes to its auditor.
//!
//! While `State::audited` is set, every call leaves the fast path and goes through this module. A
//! receive may have read the signals just before the flag was set, and may then take on the fast
//! path at any later time, without being recorded. But it can take only from the span of positions
//! that its taker had then, so the auditor ignores every position that such a span could reach.

use std::ops::Range;
use std::sync::Arc;

use dittoq_core::array::Taker;

use super::subqueue::{RecvTarget, Subqueue, SubqueueTakeError, TakenRange};
use super::takers::ArrayTakers;
use crate::audit::{self, Auditor, Mode, Recorder, Tap};
use crate::strategy::Strategy;

/// A channel's link to its auditor, if it has one.
pub(super) struct AuditLink(Option<Arc<Auditor>>);

/// Everything that one receiver needs in order to take from any subqueue.
pub(super) struct Takers<T> {
    pub arrays: ArrayTakers<T>,
    /// This records the receiver's takes, and is present if the channel is audited.
    tap: Option<Box<Tap>>,
}

/// One attempt at a put, as the auditor sees it. Dropping it without calling
/// [`finish`](Self::finish) reports that the attempt had no effect.
pub(super) struct AuditedPut<'a>(Option<audit::Call<'a>>);

impl AuditLink {
    pub const OFF: Self = Self(None);

    pub fn new(name: &str, mode: Mode, recorder: Recorder) -> Self {
        Self((mode != Mode::Off).then(|| Auditor::new(name, mode, recorder)))
    }

    pub fn auditor(&self) -> Option<&Arc<Auditor>> {
        self.0.as_ref()
    }

    /// Tells the auditor, if there is one, which strategy the channel now uses.
    pub fn relabel(&self, strategy: Strategy) {
        self.0.iter().for_each(|auditor| auditor.relabel(strategy));
    }

    pub fn handle(&self) -> Option<audit::Audit> {
        self.0.clone().map(audit::Audit::new)
    }

    /// Creates the takers of a receiver whose taker of the primary array is `primary`.
    pub fn takers<T>(&self, primary: Taker<T>) -> Takers<T> {
        Takers {
            arrays: ArrayTakers::new(primary),
            tap: self.0.as_ref().map(Tap::new).map(Box::new),
        }
    }

    #[inline]
    pub fn begin_put(&self) -> AuditedPut<'_> {
        AuditedPut(self.0.as_ref().and_then(Auditor::begin_put))
    }
}

impl AuditedPut<'_> {
    /// Reports that the put filled `positions` in the subqueue of that strategy.
    #[inline]
    pub fn finish(self, subqueue: Strategy, positions: Range<u64>) {
        if let Some(call) = self.0 {
            call.put(subqueue.into(), positions);
        }
    }
}

impl<T> Takers<T> {
    /// Tries once to take from `subqueue`, and reports the result if the channel is audited.
    #[inline]
    pub fn take(
        &mut self,
        subqueue: &Subqueue<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> Result<TakenRange, SubqueueTakeError> {
        match &mut self.tap {
            None => subqueue.take(&mut self.arrays, target),
            Some(tap) => take_audited(subqueue, &mut self.arrays, tap, target),
        }
    }
}

#[inline(never)]
fn take_audited<T>(
    subqueue: &Subqueue<T>,
    arrays: &mut ArrayTakers<T>,
    tap: &mut Tap,
    target: &mut RecvTarget<'_, T>,
) -> Result<TakenRange, SubqueueTakeError> {
    let call = tap.begin_take();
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
