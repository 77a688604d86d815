//! A handle that tells one taker of a task from the others that got the same task.

use crate::consensus::{Consensus, InlineConsensus};
use crate::sync::Arc;

/// Decides which of a task's holders has claimed it.
pub(crate) type Claim = InlineConsensus;

/// A handle that tells one taker of a task from the others that got the same task.
///
/// A holder borrows nothing, keeps no copy of the task, and may outlive the collection.
///
/// ```
/// use dittoq_core::{Collection, queue::SetQueue};
///
/// let queue = SetQueue::new();
/// queue.put("send the invoice");
/// let (_task, holder) = queue.take_held().unwrap();
/// assert!(!holder.is_duplicate());
/// assert!(holder.claim());
/// ```
#[derive(Debug)]
pub struct Holder {
    /// A number that differs among the holders of one task.
    index: u32,
    duplicate: bool,
    /// This is `None` if no other taker got the task.
    claim: Option<Arc<Claim>>,
}

impl Holder {
    /// Returns the holder of a task that no other taker got.
    #[inline]
    pub fn sole() -> Self {
        Self::with_index(0, None)
    }

    #[inline]
    pub(crate) fn with_index(index: u32, claim: Option<Arc<Claim>>) -> Self {
        let duplicate = index > 0;
        Self {
            index,
            duplicate,
            claim,
        }
    }

    /// Overrides the duplicate flag, for a task whose first taker is not the one with index 0.
    #[inline]
    pub(crate) fn with_duplicate(self, duplicate: bool) -> Self {
        Self { duplicate, ..self }
    }

    /// Returns false for exactly one holder of each task, so that duplicates can be counted.
    #[inline]
    pub fn is_duplicate(&self) -> bool {
        self.duplicate
    }

    /// Returns true for exactly one of the task's holders that call it. A holder that calls it
    /// again gets the same result.
    ///
    /// The first caller wins, whether or not it holds a duplicate. The call is wait-free.
    #[inline]
    pub fn claim(&self) -> bool {
        let claim = self.claim.as_deref();
        claim.is_none_or(|claim| claim.decide(self.index) == self.index)
    }
}
