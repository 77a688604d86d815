//! Decides when a loop on a handle yields, and when a call lingers instead of sleeping.
//!
//! Sleeping and waking cost as much as moving hundreds of tasks. So a handle that finds the channel
//! empty or full first *lingers*: it waits briefly without joining a wait queue or writing to
//! shared cache lines, so that the other end can get ahead. One *round* of lingering is a short
//! spin, if spins have helped lately, or else a yield to other work.
//!
//! Yields are limited by *credit*. A handle gains credit for each task that it has moved since it
//! last slept, each yield costs some, and the credit is capped at a few yields. Under a light load,
//! a handle never has enough. A few rounds need no credit where sleeping is known to cost more: on
//! a thread whose parks are short, and in a channel with a high [sleep rate](super::sleep_rate).

use std::mem::needs_drop;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker, ready};

use dittoq_core::array::spin_for;

use super::executor::{Caller, has_one_thread, yield_now};
use super::shared::Shared;
use super::signals::Signals;

/// A channel of at most this capacity fills or empties in less time than a yield takes.
const SMALL_CAPACITY: u64 = 64;

/// The recent history of one handle, from which it decides whether to yield.
///
/// The counts are only heuristics, so it is harmless if threads that share a handle lose updates to
/// them.
#[derive(Debug, Default)]
pub(super) struct YieldPolicy {
    /// The number of tasks moved plus attempts that failed. It wraps around.
    calls: AtomicU32,
    /// The value that `calls` will have when the channel is next found empty or full, if no task is
    /// moved until then.
    calls_at_miss: AtomicU32,
    /// The number of moved tasks that have not been spent on a yield yet.
    credit: AtomicU32,
    /// The number of rounds since a task was last moved.
    idle_rounds: AtomicU32,
    /// The number of spins in a row after which the channel was still not ready, including those
    /// that were skipped for that reason.
    failed_spins: AtomicU32,
    /// How many times the pause between a spin's checks is doubled, because the other end is slow.
    pause_shift: AtomicU32,
}

/// What a call does next, after it has found the channel empty or full.
pub(super) enum LingerAction {
    /// The call tries again at once.
    Retry,
    /// The call returns `Pending`, and will be polled again.
    Yield,
    /// The call joins the wait queue.
    Sleep,
}

impl<T> Shared<T> {
    /// Lingers for one round if that is worthwhile, and returns what the call should do next.
    /// `is_ready` is a cheap check of whether another attempt may succeed.
    #[inline]
    pub(super) fn linger(
        &self,
        policy: &YieldPolicy,
        waker: &Waker,
        is_ready: impl Fn() -> bool,
    ) -> LingerAction {
        let (caller, capacity) = (Caller::current(), self.current_subqueue().tail().capacity());
        let is_small = capacity <= SMALL_CAPACITY;
        let has_one_receiver = !is_small && self.receivers.load(Relaxed) == 1;
        // tokio runs a woken task on its waker's core, where freeing the sender's memory is far
        // cheaper. With more receivers, the tasks spread over the cores anyway.
        if needs_drop::<T>() && caller == Caller::Async && has_one_receiver {
            return LingerAction::Sleep;
        }
        let sleeps_often = self.signals().has(Signals::HIGH_SLEEP_RATE);
        let round = policy.next_round(capacity, sleeps_often, caller);
        // In a larger channel, any further handle can make better use of this core.
        let spins = is_small || (has_one_receiver && self.senders.load(Relaxed) == 1);
        if spins && matches!(round, Some(0 | 1)) && policy.spin(capacity, is_ready) {
            return LingerAction::Retry;
        }
        if caller == Caller::Async {
            // The next poll of this call will be counted too, but it does not stand for another
            // task.
            let calls = policy.calls.load(Relaxed);
            policy.calls_at_miss.store(calls.wrapping_add(1), Relaxed);
        }
        // On a single thread, the ends of a small channel alternate faster by sleeping than by
        // yielding.
        if round.is_none() || (is_small && caller == Caller::Async && has_one_thread()) {
            return LingerAction::Sleep;
        }
        policy.charge_yield(capacity);
        yield_now(waker);
        LingerAction::Yield
    }
}

impl YieldPolicy {
    /// Checking tokio's budget costs a good part of a send, so one unit of it covers this many
    /// calls.
    const CALLS_PER_UNIT: u32 = 8;

    /// Spends a tokio task's cooperative budget, so that a loop on a ready channel lets others run.
    #[inline]
    pub fn poll_budget(&self, cx: &mut Context<'_>) -> Poll<()> {
        if self
            .calls
            .load(Relaxed)
            .is_multiple_of(Self::CALLS_PER_UNIT)
        {
            ready!(self.spend_budget_unit(cx));
        }
        self.count(1);
        Poll::Ready(())
    }

    /// Spends one whole unit of tokio's cooperative budget.
    #[inline(never)]
    pub fn spend_budget_unit(&self, cx: &mut Context<'_>) -> Poll<()> {
        ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
        Poll::Ready(())
    }

    /// Counts tasks that were moved without a call of [`poll_budget`](Self::poll_budget).
    #[inline]
    pub fn count(&self, tasks: usize) {
        let calls = self.calls.load(Relaxed).wrapping_add(tasks as u32);
        self.calls.store(calls, Relaxed);
    }

    /// Returns the credit that one yield costs. It grows with the capacity, because a yield is
    /// worthwhile only if the other end moves a fair share of the capacity meanwhile.
    #[inline]
    fn yield_cost(capacity: u64) -> u32 {
        (capacity / 32).clamp(4, 32) as u32
    }

    /// Updates the credit. If the handle may linger for another round, returns how many rounds have
    /// passed since it last moved a task.
    #[inline]
    fn next_round(&self, capacity: u64, sleeps_often: bool, caller: Caller) -> Option<u32> {
        let calls = self.calls.load(Relaxed);
        let moved = calls.wrapping_sub(self.calls_at_miss.load(Relaxed));
        let moved = moved.cast_signed().max(0).cast_unsigned();
        self.calls_at_miss.store(calls, Relaxed);

        let idle_rounds = match moved {
            0 => self.idle_rounds.load(Relaxed).saturating_add(1),
            _ => 0,
        };
        self.idle_rounds.store(idle_rounds, Relaxed);
        if moved > 0 {
            self.adapt_pause(u64::from(moved) < capacity / 2);
        }

        // A blocking thread must linger for longer than the other end takes to wake up, or the two
        // keep parking in turn.
        let (earned, max_rounds, free_rounds) = match caller {
            Caller::BusyThread => (moved.saturating_mul(16), 64, 8),
            Caller::Async | Caller::Thread => (moved, 16, if sleeps_often { 8 } else { 0 }),
        };
        let yield_cost = Self::yield_cost(capacity);
        let credit = self.credit.load(Relaxed).saturating_add(earned);
        self.credit
            .store(credit.min(max_rounds * yield_cost), Relaxed);
        (credit >= yield_cost || idle_rounds < free_rounds).then_some(idle_rounds)
    }

    /// Makes spins check less often if few tasks were moved since the last wait, and otherwise more
    /// often.
    fn adapt_pause(&self, moved_few: bool) {
        let pause_shift = match (self.pause_shift.load(Relaxed), moved_few) {
            (pause_shift, true) => (pause_shift + 1).min(3),
            (pause_shift, false) => pause_shift.saturating_sub(1),
        };
        self.pause_shift.store(pause_shift, Relaxed);
    }

    fn charge_yield(&self, capacity: u64) {
        let credit = self.credit.load(Relaxed);
        (self.credit).store(credit.saturating_sub(Self::yield_cost(capacity)), Relaxed);
    }

    /// Spins for a few microseconds at most, and returns whether `is_ready` became true.
    #[inline]
    fn spin(&self, capacity: u64, is_ready: impl Fn() -> bool) -> bool {
        // Each check takes a cache line from the other end, so pause first to let it move some
        // tasks.
        let nanos = (16 + 4 * capacity.min(620) as u32) << self.pause_shift.load(Relaxed);
        let nanos = nanos.min(5000);
        let checks = (2000 / nanos).max(1);
        // If the other end needs this core, spinning only delays it. So after repeated failures
        // most spins are skipped, and a few still run in order to notice a change.
        let failed = self.failed_spins.load(Relaxed);
        let helped = (failed < 8 || failed.is_multiple_of(16))
            && (0..checks).any(|_| {
                spin_for(nanos);
                is_ready()
            });
        (self.failed_spins).store(if helped { 0 } else { failed.wrapping_add(1) }, Relaxed);
        helped
    }

    /// Resets the credit when the handle sleeps, so that a trickle of tasks never adds up to a
    /// yield.
    #[inline]
    pub fn note_sleep(&self) {
        self.credit.store(0, Relaxed);
        self.idle_rounds.store(0, Relaxed);
    }
}
