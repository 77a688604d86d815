//! What a call does when another one is in its way.

use crate::sync::{MODEL, spin_loop, thread};

/// A wait for another thread that is in the middle of a few instructions.
#[derive(Debug, Default)]
pub struct Patience(u32);

impl Patience {
    const SPINS: u32 = if MODEL { 0 } else { 6 };

    /// Spins, twice as long as the last time. False once the other thread seems not to be running.
    pub fn spin(&mut self) -> bool {
        if self.0 == Self::SPINS {
            return false;
        }
        (0..1 << self.0).for_each(|_| spin_loop());
        self.0 += 1;
        true
    }

    /// Spins at first, and later gives up the core.
    pub fn wait(&mut self) {
        if !self.spin() {
            thread::yield_now();
        }
    }
}

/// How busy the calls are that won a race for a position.
///
/// Rivals that come back at once are best left alone, since two cores that share a cache line are
/// slower than one. But if they work between calls, staying away only wastes this core.
#[derive(Clone, Copy, Debug)]
pub struct Rivals {
    /// How far they moved the position within a few spins.
    moves: u64,
}

impl Rivals {
    const WATCH: u32 = 3;
    const STAY_AWAY: u32 = 32;

    #[cold]
    pub(super) fn watch(position: impl Fn() -> u64) -> Self {
        if MODEL {
            return Self { moves: 0 };
        }
        let before = position();
        (0..Self::WATCH).for_each(|_| spin_loop());
        Self {
            moves: position() - before,
        }
    }

    /// Whether they do next to nothing else, so that this core is better spent on other work.
    pub fn are_flat_out(self) -> bool {
        self.moves >= 4
    }

    /// Gives them some turns at a warm cache line, if they can use them.
    pub fn back_off(self) {
        if self.moves >= 2 {
            (0..Self::STAY_AWAY).for_each(|_| spin_loop());
        }
    }
}
