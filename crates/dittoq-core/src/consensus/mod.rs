//! Agreeing on one winner.
//!
//! Each participant proposes a value. All decide the same one, and somebody proposed it.
//!
//! | Protocol | Participants | Progress |
//! |---|---|---|
//! | [`CasConsensus`], and [`InlineConsensus`] for a `u32` | any number | wait-free, apart from the former's allocation |
//! | [`QueueConsensus`] | any number | lock-free |
//! | [`StackConsensus`] | two | wait-free on the default stack, apart from allocating and freeing |

mod cas;
mod inline;
mod queue;
mod stack;

pub use cas::CasConsensus;
pub use inline::InlineConsensus;
pub use queue::QueueConsensus;
pub use stack::StackConsensus;

/// One participant's part in one agreement.
///
/// Deciding uses the participant up. Where any number may take part, a shared reference to the
/// protocol is a participant.
///
/// ```
/// use dittoq_core::consensus::{CasConsensus, Consensus, StackConsensus};
///
/// fn agree(a: impl Consensus<u8>, b: impl Consensus<u8>) -> bool {
///     a.decide(1) == b.decide(2)
/// }
///
/// let shared = CasConsensus::new();
/// assert!(agree(&shared, &shared));
/// let (a, b) = StackConsensus::pair();
/// assert!(agree(a, b));
/// ```
pub trait Consensus<T> {
    /// Proposes a value, and returns the one that every participant decides.
    fn decide(self, proposal: T) -> T;
}
