//! The rate limit that decides when a sampling audit records, and when it is suspended.
//!
//! Every call that the audit sees adds a fixed time to a *debt*, and the debt falls as real time
//! passes. Under light traffic the debt stays small, and everything is checked. When the debt grows
//! too large, the audit stops recording puts, waits until the recorded tasks have been taken, and
//! is then suspended until the debt is zero.

use std::time::{Duration, Instant};

use super::settings::Recorder;

/// The debt, counted in calls, above which no more puts are recorded. This is far more than the
/// number of tasks that a channel's fast path may still take unseen when a burst begins.
const MAX_DEBT_IN_CALLS: u32 = 1 << 13;

/// The further debt at which the audit stops waiting for the recorded tasks in a queue. It is
/// large, because those tasks are sure to be taken in the end.
const MAX_EXTRA_DEBT_FOR_QUEUE: Duration = Duration::from_secs(20);

/// The same limit for a stack. It is small, because tasks may stay at the bottom for ever.
const MAX_EXTRA_DEBT_FOR_STACK: Duration = Duration::from_millis(250);

pub(super) struct SamplingBudget {
    /// The debt that one call adds, which is about fifty times what auditing that call costs.
    debt_per_call: Duration,
    repaid_at: Instant,
}

impl SamplingBudget {
    pub fn new(recorder: Recorder) -> Self {
        Self {
            debt_per_call: Duration::from_micros(match recorder {
                Recorder::Counter => 20,
                Recorder::AlgorithmW => 200,
            }),
            repaid_at: Instant::now(),
        }
    }

    /// Adds the debt for this many calls. The debt has a cap, so no suspension is very long.
    pub fn charge(&mut self, calls: u64, now: Instant) {
        let calls = calls.try_into().unwrap_or(u32::MAX);
        let debt = self.debt_per_call.saturating_mul(calls);
        self.repaid_at = (self.repaid_at.max(now) + debt).min(now + 2 * MAX_EXTRA_DEBT_FOR_QUEUE);
    }

    /// Returns the instant at which the debt will be zero.
    pub fn repaid_at(&self) -> Instant {
        self.repaid_at
    }

    /// Returns whether the audit may go on recording puts.
    pub fn allows_puts(&self, now: Instant) -> bool {
        self.repaid_at <= now + self.debt_per_call * MAX_DEBT_IN_CALLS
    }

    /// Returns whether the audit may go on waiting for the recorded tasks to be taken.
    pub fn allows_waiting(&self, for_stack: bool, now: Instant) -> bool {
        let extra_debt = if for_stack {
            MAX_EXTRA_DEBT_FOR_STACK
        } else {
            MAX_EXTRA_DEBT_FOR_QUEUE
        };
        self.allows_puts(now + extra_debt)
    }
}
