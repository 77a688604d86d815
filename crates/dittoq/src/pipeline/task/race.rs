//! Several runs of one attempt, of which exactly one decides what becomes of the task.
//!
//! The *owner*, who claimed the task from the channel, is in the race from the start. Hedges and
//! duplicates join it. A run that succeeds proposes itself, and the consensus picks the one that
//! commits. A run that fails, or is stopped, leaves, and the last to leave answers for the task.
//!
//! A success never leaves, so the count of runs reaches zero only if none succeeded, and nobody
//! joins after that. So there is a winner or a last one out, and never both.

use dittoq_core::consensus::{Consensus, InlineConsensus};
use dittoq_core::sync::atomic::{AtomicU32, Ordering};
use tokio::sync::SetOnce;

/// Tells one run of a race from the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Runner(u32);

impl Runner {
    pub const OWNER: Self = Self(0);
}

pub(crate) struct Race {
    running: AtomicU32,
    joined: AtomicU32,
    winner: InlineConsensus,
    won: SetOnce<()>,
}

impl Race {
    pub fn new() -> Self {
        Self {
            running: AtomicU32::new(1),
            joined: AtomicU32::new(0),
            winner: InlineConsensus::new(),
            won: SetOnce::new(),
        }
    }

    /// Adds a run, unless the race is over.
    pub fn join(&self) -> Option<Runner> {
        if self.won.initialized() {
            return None;
        }
        // The counts guard no data: each run has its own copy of the task.
        let one_more = |running| (running > 0).then_some(running + 1);
        let running = &self.running;
        (running.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more)).ok()?;
        Some(Runner(self.joined.fetch_add(1, Ordering::Relaxed) + 1))
    }

    /// Reports a success, and says whether it is the one to commit.
    pub fn succeed(&self, runner: Runner) -> bool {
        let won = self.winner.decide(runner.0) == runner.0;
        if won {
            _ = self.won.set(());
        }
        won
    }

    /// Reports a run that gave no result, and says whether it now answers for the task.
    pub fn leave(&self) -> bool {
        self.running.fetch_sub(1, Ordering::Relaxed) == 1
    }

    /// Waits until some run has committed.
    pub async fn won(&self) {
        self.won.wait().await;
    }
}
