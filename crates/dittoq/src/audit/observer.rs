//! What an auditor reports to the metrics.

use crate::Strategy;

/// An auditor's counts since it started.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AuditReading {
    /// The strategy that any rise in the counts is attributed to.
    pub strategy: Strategy,
    pub operations: u64,
    pub skipped: u64,
    pub violations: u64,
}

/// A reader of an auditor's counts, which the auditor notifies when it must take a reading.
pub(crate) trait AuditObserver: Send + Sync {
    /// Is called before the channel changes its strategy. Later counts belong to the new one.
    fn before_strategy_change(&self);

    /// Is called with the final counts when the auditor is dropped.
    fn finish(self: Box<Self>, last: AuditReading);
}
