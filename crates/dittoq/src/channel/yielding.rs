//! When a loop on a handle yields, and when it lingers instead of sleeping.
//!
//! Sleeping and waking cost as much as hundreds of tasks. So a handle that finds the channel empty
//! or full first *lingers*: it leaves the shared cache lines alone, so that the other end can get
//! ahead. A round of that is a short spin, if spins have helped lately, or a yield to other work.
//! Each yield is paid for with tasks that the handle has moved since it last slept, and only a few
//! can be saved up. A light load earns none. Some are free where sleeping is known to cost more:
//! for a thread whose parks are brief, and in a channel with a quick [turnover](super::turnover).

use std::mem::needs_drop;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker, ready};

use dittoq_core::array::spin_for;

use super::executor::{Caller, has_one_thread, yield_now};
use super::shared::Shared;
use super::signals::Signals;

/// A channel this small turns over in less time than it takes to yield.
const SMALL_CAPACITY: u64 = 64;

/// The counts only steer, so threads that share a handle may lose updates to them.
#[derive(Debug, Default)]
pub(super) struct YieldPolicy {
    /// Tasks moved, and tries that failed. It wraps.
    calls: AtomicU32,
    /// What `calls` will be at the next miss, if no task is moved until then.
    calls_at_miss: AtomicU32,
    /// Tasks moved that have not paid for a round yet.
    credit: AtomicU32,
    /// Rounds since a task was last moved.
    idle_rounds: AtomicU32,
    /// Spins in a row that the other end did not answer, or that were left out for that reason.
    failed_spins: AtomicU32,
    /// How many times the pause between a spin's looks is doubled, because the other end is slow.
    pause_shift: AtomicU32,
}

/// What a call does next, having found the channel empty or full.
pub(super) enum LingerAction {
    Retry,
    /// Answer `Pending`. It will be polled again.
    Yield,
    Sleep,
}

impl<T> Shared<T> {
    /// What a call does on finding the channel empty or full. `is_ready` says cheaply whether
    /// another try may succeed.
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
            // The call will be polled again, which is counted, but moves no second task.
            let calls = policy.calls.load(Relaxed);
            policy.calls_at_miss.store(calls.wrapping_add(1), Relaxed);
        }
        // On a single thread, a small channel's ends take turns sooner by sleeping.
        if round.is_none() || (is_small && caller == Caller::Async && has_one_thread()) {
            return LingerAction::Sleep;
        }
        policy.charge_yield(capacity);
        yield_now(waker);
        LingerAction::Yield
    }
}

impl YieldPolicy {
    /// Asking tokio costs a good part of a send, so one unit of its budget pays for several.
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

    /// Spends a whole unit of that budget.
    #[inline(never)]
    pub fn spend_budget_unit(&self, cx: &mut Context<'_>) -> Poll<()> {
        ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
        Poll::Ready(())
    }

    /// Notes tasks that did not go by [`poll`](Self::poll).
    #[inline]
    pub fn count(&self, tasks: usize) {
        let calls = self.calls.load(Relaxed).wrapping_add(tasks as u32);
        self.calls.store(calls, Relaxed);
    }

    /// The tasks that a yield costs. It must let the other end move a fair share of the capacity.
    #[inline]
    fn yield_cost(capacity: u64) -> u32 {
        (capacity / 32).clamp(4, 32) as u32
    }

    /// How many rounds have been fruitless so far, if the handle may have another.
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

        // A thread's rounds must outlast the other end's wake-up, or the two park by turns.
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

    /// Looks less often if the last wait was worth few tasks, and otherwise more often.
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

    /// Spins until `is_ready`, for a few microseconds at most.
    #[inline]
    fn spin(&self, capacity: u64, is_ready: impl Fn() -> bool) -> bool {
        // Each look takes a cache line from the other end, which first gets time for its tasks.
        let nanos = (16 + 4 * capacity.min(620) as u32) << self.pause_shift.load(Relaxed);
        let nanos = nanos.min(5000);
        let checks = (2000 / nanos).max(1);
        // If the other end needs this core, spins only delay it. A few go on, to notice a change.
        let failed = self.failed_spins.load(Relaxed);
        let helped = (failed < 8 || failed.is_multiple_of(16))
            && (0..checks).any(|_| {
                spin_for(nanos);
                is_ready()
            });
        (self.failed_spins).store(if helped { 0 } else { failed.wrapping_add(1) }, Relaxed);
        helped
    }

    /// Notes that the handle sleeps, so that a trickle of tasks never adds up to a round.
    #[inline]
    pub fn note_sleep(&self) {
        self.credit.store(0, Relaxed);
        self.idle_rounds.store(0, Relaxed);
    }
}
