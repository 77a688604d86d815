//! How an audit turns a channel's fast path off while it records, and on again afterwards.

use crate::Strategy;

/// A channel whose calls bypass the audit, on a fast path, unless the audit asks to see them.
pub(crate) trait FastPath: Send + Sync {
    /// Sends all later calls through the audit. Returns the ids that may still be taken unseen.
    fn disable_fast_path(&self) -> UnseenIds;

    /// Lets calls use the fast path again.
    fn enable_fast_path(&self);
}

/// The ids that a take may still get without the audit seeing it, because that take began before
/// the fast path was turned off. The audit does not check those tasks.
#[derive(Clone, Copy)]
pub(crate) struct UnseenIds {
    /// The strategy that has the fast path. The ids of other strategies are not affected.
    pub strategy: Strategy,
    /// Every id below this one is affected.
    pub below: u64,
}
