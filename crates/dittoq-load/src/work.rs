//! Busy work of a known length.

use std::hint::black_box;
use std::time::{Duration, Instant};

/// A chain of arithmetic that takes a set time on this machine, and reads no clock as it runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    steps: u64,
}

impl Work {
    /// Times the arithmetic on this machine, and returns as much of it as lasts about `length`.
    pub fn lasting(length: Duration) -> Self {
        const PROBE: Work = Work { steps: 200_000 };
        if length.is_zero() {
            return Self::default();
        }
        // Interruptions only add time, so the quickest probe is the most accurate.
        let quickest = (0..9).fold(Duration::MAX, |quickest, _| {
            let start = Instant::now();
            black_box(PROBE).run();
            quickest.min(start.elapsed())
        });
        let steps = PROBE.steps as f64 * length.div_duration_f64(quickest);
        Self {
            steps: steps.ceil() as u64,
        }
    }

    /// Does the work. The default does none.
    #[inline]
    pub fn run(self) {
        if self.steps != 0 {
            chain(self.steps);
        }
    }
}

/// Each step needs the one before, so neither the compiler nor the processor can overlap them.
#[inline(never)]
fn chain(steps: u64) {
    let mut state = black_box(steps);
    for _ in 0..steps {
        state = (state ^ (state >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    black_box(state);
}
