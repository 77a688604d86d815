//! Where a channel shows its puts and takes to the auditor.
//!
//! While `State::audited` is set, every call leaves the fast path and comes by here. A receive may
//! have read the signals just before that, and take on the fast path at any later time, unseen.
//! But it can take only from the span that it held then, so the auditor leaves alone every
//! position that such a span could reach.

use std::ops::Range;
use std::sync::Arc;

use dittoq_core::array::Taker;

use super::subqueue::{RecvTarget, Subqueue, SubqueueTakeError, TakenRange};
use super::takers::ArrayTakers;
use crate::audit::{self, Auditor, Mode, Recorder, Tap};
use crate::strategy::Strategy;

/// A channel's link to its auditor, if it has one.
pub(super) struct AuditLink(Option<Arc<Auditor>>);

/// What a receiver takes with.
pub(super) struct Takers<T> {
    pub arrays: ArrayTakers<T>,
    /// Present if the channel is audited.
    tap: Option<Box<Tap>>,
}

/// One try at a put. Dropping it unanswered says that the try had no effect.
pub(super) struct AuditedPut<'a>(Option<audit::Call<'a>>);

impl AuditLink {
    pub const OFF: Self = Self(None);

    pub fn new(name: &str, mode: Mode, recorder: Recorder) -> Self {
        Self((mode != Mode::Off).then(|| Auditor::new(name, mode, recorder)))
    }

    pub fn auditor(&self) -> Option<&Arc<Auditor>> {
        self.0.as_ref()
    }

    pub fn relabel(&self, strategy: Strategy) {
        self.0.iter().for_each(|auditor| auditor.relabel(strategy));
    }

    pub fn handle(&self) -> Option<audit::Audit> {
        self.0.clone().map(audit::Audit::new)
    }

    /// What a receiver with this place in the home array takes with.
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
    #[inline]
    pub fn finish(self, subqueue: Strategy, positions: Range<u64>) {
        if let Some(call) = self.0 {
            call.put(subqueue.into(), positions);
        }
    }
}

impl<T> Takers<T> {
    /// One take from a lane.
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
