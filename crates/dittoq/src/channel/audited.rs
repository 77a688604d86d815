//! Links a channel to its auditor, and reports its puts. `takers.rs` reports its takes.
//!
//! While `State::audited` is set, every call leaves the fast path and is reported. A receive may
//! have read the signals just before the flag was set, and may then take on the fast path at any
//! later time, without being recorded. But it can take only from the span of positions that its
//! taker had then, so the auditor ignores every position that such a span could reach.

use std::ops::Range;
use std::sync::Arc;

use crate::audit::{self, Auditor, Mode, Recorder};
use crate::strategy::Strategy;

/// A channel's link to its auditor, if it has one.
pub(super) struct AuditLink(Option<Arc<Auditor>>);

/// One attempt at a put, as the auditor sees it. Dropping it without calling
/// [`finish`](Self::finish) reports that the attempt had no effect.
pub(super) struct AuditedPut<'a>(Option<audit::CallGuard<'a>>);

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
