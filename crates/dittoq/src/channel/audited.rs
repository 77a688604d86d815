//! Where a channel shows its puts and takes to the auditor.
//!
//! While `State::watched` is set, every call leaves the fast path and comes by here.

use std::ops::Range;

use crate::Strategy;

/// A channel's link to its auditor.
#[derive(Debug, Default)]
pub(super) struct Audit;

/// One try at a put or a take. Dropping it unanswered says that the try had no effect.
pub(super) struct Call;

impl Audit {
    pub fn begin(&self) -> Call {
        Call
    }

    /// A take on the fast path that began before the channel was watched, and ended after.
    pub fn took_unseen(&self, _lane: Strategy, _position: u64) {}
}

impl Call {
    pub fn put(self, _lane: Strategy, _positions: Range<u64>) {}

    pub fn took(self, _lane: Strategy, _positions: Range<u64>) {}

    pub fn found_empty(self, _lane: Strategy) {}
}
