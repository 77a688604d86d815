//! The Treiber and elimination stacks with the swap of the top written as a transaction.
//!
//! They share all other code with the real ones, so a benchmark can price the primitive apart from
//! the algorithm. They are not part of the public API.

use std::{fmt, ptr};

use fast_stm::{TVar, atomically};

use super::elimination::Eliminating;
use super::list::Top;
use super::lock_free::Treiber;
use crate::Collection;
use crate::collection::Backoff;

/// Holds the top's address. The variable's lock orders each read after the earlier commits.
struct StmTop(TVar<usize>);

impl Top for StmTop {
    fn null() -> Self {
        Self(TVar::new(0))
    }

    fn get(&self) -> *mut () {
        ptr::with_exposed_provenance_mut(self.0.read_atomic())
    }

    fn swap_if(&self, expected: *mut (), new: *mut ()) -> bool {
        atomically(|transaction| {
            let matches = self.0.read(transaction)? == expected.addr();
            if matches {
                self.0.write(transaction, new.addr())?;
            }
            Ok(matches)
        })
    }
}

/// [`LockFreeStack`](super::LockFreeStack) on a transactional compare-and-swap.
pub struct StmCasStack<T>(Treiber<T, StmTop>);

impl<T> StmCasStack<T> {
    /// Makes an empty stack.
    pub fn new() -> Self {
        Self(Treiber::new())
    }

    /// Sets how long a call waits after it loses a race.
    #[must_use]
    pub fn with_backoff(mut self, backoff: Backoff) -> Self {
        self.0.backoff = backoff;
        self
    }
}

impl<T: Send> Collection<T> for StmCasStack<T> {
    fn put(&self, task: T) {
        self.0.put(task);
    }

    fn take(&self) -> Option<T> {
        self.0.take()
    }
}

impl<T> Default for StmCasStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for StmCasStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StmCasStack").finish_non_exhaustive()
    }
}

/// [`EliminationStack`](super::EliminationStack) on a transactional compare-and-swap.
pub struct StmCasEliminationStack<T>(Eliminating<T, StmTop>);

impl<T> StmCasEliminationStack<T> {
    /// Makes an empty stack.
    pub fn new() -> Self {
        Self(Eliminating::new())
    }

    /// Sets how long a call waits after it loses a race.
    #[must_use]
    pub fn with_backoff(mut self, backoff: Backoff) -> Self {
        self.0.stack.backoff = backoff;
        self
    }

    /// Sets the size of the elimination array, from 1 to 1,024.
    #[must_use]
    pub fn with_slots(mut self, slots: usize) -> Self {
        self.0.set_slots(slots);
        self
    }

    /// Sets how many spins a call waits in the array for a partner.
    #[must_use]
    pub fn with_wait(mut self, spins: u32) -> Self {
        self.0.wait = spins;
        self
    }
}

impl<T: Send> Collection<T> for StmCasEliminationStack<T> {
    fn put(&self, task: T) {
        self.0.put(task);
    }

    fn take(&self) -> Option<T> {
        self.0.take()
    }

    fn eliminations(&self) -> u64 {
        self.0.eliminations()
    }
}

impl<T> Default for StmCasEliminationStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for StmCasEliminationStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StmCasEliminationStack")
            .finish_non_exhaustive()
    }
}
