//! Consensus between two by a stack that starts with "win" on top of "lose".
//!
//! Each writes its proposal to its own register and then pops. The loser popped second, so the
//! winner's register is already written.

use std::fmt;
use std::marker::PhantomData;
use std::ptr;

use super::Consensus;
use crate::collection::Owns;
use crate::stack::{ExactStack, LockFreeStack};
use crate::sync::Arc;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const WIN: bool = true;
const LOSE: bool = false;

/// One of the two participants in a consensus by stack. A stack cannot serve three.
///
/// On the default stack it is wait-free, apart from allocating and freeing: a pop can lose only one
/// race, to the other's.
///
/// ```
/// use dittoq_core::consensus::{Consensus, StackConsensus};
/// use dittoq_core::stack::EliminationStack;
///
/// let (a, b) = StackConsensus::pair_on::<EliminationStack<bool>>();
/// assert_eq!(b.decide("west"), "west");
/// assert_eq!(a.decide("east"), "west");
/// ```
///
/// A stack with multiplicity could tell both that they won, so it is refused:
///
/// ```compile_fail,E0277
/// use dittoq_core::consensus::{Consensus, StackConsensus};
/// use dittoq_core::stack::SetStack;
///
/// let (a, b) = StackConsensus::pair_on::<SetStack<bool>>();
/// assert_eq!(b.decide("west"), "west");
/// assert_eq!(a.decide("east"), "west");
/// ```
pub struct StackConsensus<T> {
    shared: Arc<Shared<T>>,
    side: usize,
}

struct Shared<T> {
    stack: Box<dyn ExactStack<bool>>,
    /// Each is null, then a box for good.
    registers: [AtomicPtr<T>; 2],
    proposals: Owns<T>,
}

impl<T> StackConsensus<T> {
    /// Starts an agreement on a [`LockFreeStack`], and returns its two participants.
    pub fn pair() -> (Self, Self) {
        Self::pair_on::<LockFreeStack<bool>>()
    }

    /// Starts an agreement on a new stack of type `S`, and returns its two participants.
    pub fn pair_on<S: ExactStack<bool> + Default + 'static>() -> (Self, Self) {
        let stack = Box::new(S::default());
        stack.put(LOSE);
        stack.put(WIN);
        let shared = Arc::new(Shared {
            stack,
            registers: [(); 2].map(|()| AtomicPtr::new(ptr::null_mut())),
            proposals: PhantomData,
        });
        let participant = |side| Self {
            shared: Arc::clone(&shared),
            side,
        };
        (participant(0), participant(1))
    }
}

impl<T: Clone + Send + Sync> Consensus<T> for StackConsensus<T> {
    fn decide(self, proposal: T) -> T {
        let Self { shared, side } = self;
        // Pairs with the loser's load. The stack orders the two; this holds even if it is faulty.
        shared.registers[side].store(Box::into_raw(Box::new(proposal)), Release);
        let won = shared.stack.take() == Some(WIN);
        let winner = if won { side } else { 1 - side };
        let decision = shared.registers[winner].load(Acquire);
        // SAFETY: a written register keeps its box as long as `shared` lives, and it is only read.
        let decision = unsafe { decision.as_ref() };
        decision
            .expect("an exact stack gives \"win\" first")
            .clone()
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        let _proposals = self.registers.each_ref().map(|register| {
            let proposal = register.load(Relaxed);
            // SAFETY: it came from `Box::into_raw`, and no participant is left.
            (!proposal.is_null()).then(|| unsafe { Box::from_raw(proposal) })
        });
    }
}

impl<T> fmt::Debug for StackConsensus<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StackConsensus").finish_non_exhaustive()
    }
}
