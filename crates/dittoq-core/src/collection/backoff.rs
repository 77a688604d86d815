//! Backing off after a lost race.

use crate::sync::{MODEL, spin_loop};

/// How long a thread waits before it uses a collection again, after it loses a race there.
///
/// The wait is a spin, counted in [`std::hint::spin_loop`] calls. It lets the winner keep the
/// contended cache line for a few more operations.
///
/// ```
/// use dittoq_core::stack::{Backoff, LockFreeStack};
///
/// let eager = LockFreeStack::<u64>::new().with_backoff(Backoff::none());
/// let patient = LockFreeStack::<u64>::new().with_backoff(Backoff::random(64, 4096));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    limit: u32,
    cap: u32,
}

impl Backoff {
    /// Returns a backoff that tries again at once.
    pub const fn none() -> Self {
        Self::random(0, 0)
    }

    /// Returns a backoff that waits a random number of spins below a limit. The limit starts at
    /// `first`, doubles with each race that the same call loses, and is never above `cap`.
    pub const fn random(first: u32, cap: u32) -> Self {
        let limit = if first < cap { first } else { cap };
        Self { limit, cap }
    }

    /// Waits, and lengthens the next wait. Each call of a collection works on its own copy.
    #[cold]
    pub(crate) fn wait(&mut self) {
        if self.limit > 0 && !MODEL {
            (0..random_below(self.limit)).for_each(|_| spin_loop());
            self.limit = self.limit.saturating_mul(2).min(self.cap);
        }
    }
}

impl Default for Backoff {
    /// Returns `Backoff::random(128, 1024)`.
    fn default() -> Self {
        Self::random(128, 1024)
    }
}

/// Returns a random number below `limit`. It does not use fastrand's thread-local generator, which
/// an application may have seeded for its own purposes.
pub(crate) fn random_below(limit: u32) -> u32 {
    use std::cell::Cell;
    use std::hash::{BuildHasher, RandomState};

    thread_local! {
        static SEED: Cell<u64> = Cell::new(RandomState::new().hash_one(()));
    }
    let mut generator = fastrand::Rng::with_seed(SEED.get());
    let drawn = generator.u32(..limit);
    SEED.set(generator.get_seed());
    drawn
}
