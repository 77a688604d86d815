//! The public handle of an audit.

use std::fmt;
use std::sync::Arc;

use super::auditor::Auditor;
use super::verdict::{Counts, Verdict};

/// A handle on a running audit. It may outlive the channel, and does not keep the channel open.
///
/// Both [`verdict`](Self::verdict) and [`counts`](Self::counts) first check what has been recorded,
/// on the caller's thread. That usually takes microseconds, and some tens of milliseconds at most.
#[derive(Clone)]
pub struct Audit(pub(super) Arc<Auditor>);

impl Audit {
    pub(crate) fn new(auditor: Arc<Auditor>) -> Self {
        Self(auditor)
    }

    /// Returns the verdict on the operations that have returned. An operation that overlaps a call
    /// that is still in flight may be checked only later.
    pub fn verdict(&self) -> Verdict {
        let violation = self.0.check_now().violation;
        violation.map_or(Verdict::PresumedCorrect, Verdict::Violated)
    }

    /// Returns how many operations have been checked, and how many have been skipped.
    pub fn counts(&self) -> Counts {
        self.0.check_now().counts
    }
}

impl fmt::Debug for Audit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Audit").field(&self.0.name).finish()
    }
}
