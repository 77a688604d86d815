//! Tells a small channel that runs at full speed from one that is lightly used or has slow
//! receivers.
//!
//! A handle may [linger](super::yielding) in proportion to the tasks that it moves between two
//! sleeps. With a capacity of one, that is a single task at any load, so the handle would never
//! linger. In such a channel, the load shows instead in how often senders sleep.

use std::time::{Duration, Instant};

use dittoq_core::sync::MODEL;

use super::executor::has_one_thread;

/// How many sleeps of senders are timed together, so that the clock is seldom read.
const SAMPLE_LEN: u8 = 32;

/// A sample that takes less than this has spent most of its time on sleeping and waking.
const FAST_SAMPLE: Duration = Duration::from_micros(8 * SAMPLE_LEN as u64);

/// Measures how often a channel's senders go to sleep.
#[derive(Debug, Default)]
pub(super) struct SleepRate {
    sample_began: Option<Instant>,
    sampled: u8,
    /// The rate counts as high for this many more sleeps. Each fast sample renews it.
    high_for: u8,
}

impl SleepRate {
    #[inline]
    pub fn is_high(&self) -> bool {
        self.high_for > 0
    }

    #[inline]
    pub fn note_receiver_sleep(&mut self) {
        self.high_for = self.high_for.saturating_sub(1);
    }

    #[inline]
    pub fn note_sender_sleep(&mut self) {
        self.high_for = self.high_for.saturating_sub(1);
        self.sampled = (self.sampled + 1) % SAMPLE_LEN;
        if self.sampled == 0 && !MODEL {
            let now = Instant::now();
            let began = self.sample_began.replace(now);
            if began.is_some_and(|began| now - began < FAST_SAMPLE) && !has_one_thread() {
                self.high_for = 3 * SAMPLE_LEN;
            }
        }
    }
}
