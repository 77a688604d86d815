//! Spinning and backing off, for a call that another thread's call is holding up.

use std::sync::LazyLock;
use std::time::Instant;

use crate::sync::{MODEL, spin_loop, thread};

/// Keeps this core busy for about `nanos` nanoseconds, and touches no memory that others write.
#[inline]
pub fn spin_for(nanos: u32) {
    (0..=nanos * *SPINS_PER_MICROSECOND / 1000).for_each(|_| spin_loop());
}

/// One spin takes from 1 to 50 ns, depending on the processor, so the process measures it once.
static SPINS_PER_MICROSECOND: LazyLock<u32> = LazyLock::new(|| {
    const SPINS: u32 = 256;
    let time = || {
        let start = Instant::now();
        (0..SPINS).for_each(|_| std::hint::spin_loop());
        start.elapsed().as_nanos()
    };
    // The quickest of three measurements is unlikely to have been interrupted.
    let nanos = time().min(time()).min(time());
    (u128::from(SPINS) * 1000 / nanos.max(1)).clamp(10, 1000) as u32
});

/// An exponential backoff, for waiting on a thread that has only a few instructions left to run.
#[derive(Debug, Default)]
pub struct SpinWait(u32);

impl SpinWait {
    const SPINS: u32 = if MODEL { 0 } else { 6 };

    /// Spins twice as long as the last time. Returns false instead once the wait has been so long
    /// that the other thread is probably not running.
    pub fn spin(&mut self) -> bool {
        if self.0 == Self::SPINS {
            return false;
        }
        (0..1 << self.0).for_each(|_| spin_loop());
        self.0 += 1;
        true
    }

    /// Spins on the first few calls, and yields the thread on later ones.
    pub fn wait(&mut self) {
        if !self.spin() {
            thread::yield_now();
        }
    }
}

/// A measurement of how busy the threads are that have just won a race for a position.
///
/// If those threads make their next call at once, it is best to leave them alone, because two cores
/// that share a cache line are slower than one. But if they do other work between calls, backing
/// off only wastes this core.
#[derive(Clone, Copy, Debug)]
pub struct Contention {
    /// How far the other threads advanced the position during the measurement.
    moves: u64,
}

impl Contention {
    /// How long a measurement lasts. Our own load stalls the other threads for about half of it.
    const MEASURE_NANOS: u32 = 160;
    const BACK_OFF_NANOS: u32 = 640;

    #[cold]
    pub(super) fn measure(position: impl Fn() -> u64) -> Self {
        if MODEL {
            return Self { moves: 0 };
        }
        let before = position();
        spin_for(Self::MEASURE_NANOS);
        Self {
            moves: position() - before,
        }
    }

    /// Returns whether the other threads do almost nothing but these calls, so that this core is
    /// better spent on other work.
    pub fn is_heavy(self) -> bool {
        self.moves >= 4
    }

    /// Spins if contention is heavy, so that the other threads keep the cache line for some calls.
    pub fn back_off(self) {
        if self.is_heavy() {
            spin_for(Self::BACK_OFF_NANOS);
        }
    }
}
