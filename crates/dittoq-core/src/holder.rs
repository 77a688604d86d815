//! One taker's standing among all who took the same task.

use crate::consensus::{Consensus, InlineConsensus};
use crate::sync::Arc;

/// Decides which seat has claimed a task.
pub(crate) type Claim = InlineConsensus;

/// One taker's standing among all who took the same task.
///
/// It borrows nothing, keeps no copy of the task, and may outlive the collection.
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
    /// Differs among the holders of one task.
    index: u32,
    duplicate: bool,
    /// `None` if nobody else got the task.
    claim: Option<Arc<Claim>>,
}

impl Holder {
    /// The holder of a task that nobody else got.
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

    /// For a task whose first taker is not told by its seat.
    #[inline]
    pub(crate) fn with_duplicate(self, duplicate: bool) -> Self {
        Self { duplicate, ..self }
    }

    /// False for exactly one holder of each task, so that duplicates can be counted.
    #[inline]
    pub fn is_duplicate(&self) -> bool {
        self.duplicate
    }

    /// True for exactly one of the task's holders who call it. Asking again gives the same answer.
    ///
    /// The first to ask wins, duplicate or not. It is wait-free.
    #[inline]
    pub fn claim(&self) -> bool {
        let claim = self.claim.as_deref();
        claim.is_none_or(|claim| claim.decide(self.index) == self.index)
    }
}
