//! When a sampling audit watches, and when it rests.
//!
//! Every recorded call runs up a debt of time, which passing time pays off. Below some traffic
//! there is never much debt, and everything is checked. Above it, the audit stops admitting tasks,
//! waits for those it has to be taken, and rests until the debt is paid.

use std::time::{Duration, Instant};

use super::Recorder;

/// The debt, in calls, at which no more tasks are admitted. It is far more than the tasks that a
/// channel's fast path may still take unseen when a burst begins.
const CREDIT: u32 = 1 << 13;

/// The further debt at which the audit stops waiting for admitted tasks. In a queue they will come;
/// in a stack they may lie buried for good.
const PATIENCE_WITH_QUEUES: Duration = Duration::from_secs(20);
const PATIENCE_WITH_STACKS: Duration = Duration::from_millis(250);

pub(super) struct Schedule {
    /// The debt for one call: some fifty times what it costs.
    price: Duration,
    paid_at: Instant,
}

impl Schedule {
    pub fn new(recorder: Recorder) -> Self {
        Self {
            price: Duration::from_micros(match recorder {
                Recorder::Counter => 20,
                Recorder::AlgorithmW => 200,
            }),
            paid_at: Instant::now(),
        }
    }

    pub fn charge(&mut self, calls: u64, now: Instant) {
        let cost = self
            .price
            .saturating_mul(calls.try_into().unwrap_or(u32::MAX));
        self.paid_at = (self.paid_at.max(now) + cost).min(now + 2 * PATIENCE_WITH_QUEUES);
    }

    pub fn paid_at(&self) -> Instant {
        self.paid_at
    }

    pub fn admits(&self, now: Instant) -> bool {
        self.paid_at <= now + self.price * CREDIT
    }

    pub fn waits(&self, for_stack: bool, now: Instant) -> bool {
        let patience = if for_stack {
            PATIENCE_WITH_STACKS
        } else {
            PATIENCE_WITH_QUEUES
        };
        self.admits(now + patience)
    }
}
