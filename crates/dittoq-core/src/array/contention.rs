//! What a call does when another one is in its way.

use std::sync::LazyLock;
use std::time::Instant;

use crate::sync::{MODEL, spin_loop, thread};

/// Keeps this core busy for about `nanos` nanoseconds, and touches no memory that others write.
#[inline]
pub fn spin_for(nanos: u32) {
    (0..=nanos * *SPINS_PER_MICROSECOND / 1000).for_each(|_| spin_loop());
}

/// A spin takes from 1 to 50 ns, depending on the processor, so it is timed once.
static SPINS_PER_MICROSECOND: LazyLock<u32> = LazyLock::new(|| {
    const SPINS: u32 = 256;
    let time = || {
        let start = Instant::now();
        (0..SPINS).for_each(|_| std::hint::spin_loop());
        start.elapsed().as_nanos()
    };
    // The quickest of three is unlikely to have been interrupted.
    let nanos = time().min(time()).min(time());
    (u128::from(SPINS) * 1000 / nanos.max(1)).clamp(10, 1000) as u32
});

/// A wait for another thread that is in the middle of a few instructions.
#[derive(Debug, Default)]
pub struct SpinWait(u32);

impl SpinWait {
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
pub struct Contention {
    /// How far they moved the position while they were watched.
    moves: u64,
}

impl Contention {
    /// In nanoseconds. Our own look stalls them for about half of it.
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

    /// Whether they do next to nothing else, so that this core is better spent on other work.
    pub fn is_heavy(self) -> bool {
        self.moves >= 4
    }

    /// Gives them some turns at a warm cache line, if they can use them.
    pub fn back_off(self) {
        if self.is_heavy() {
            spin_for(Self::BACK_OFF_NANOS);
        }
    }
}
