//! When a loop on a handle yields, and when it lingers instead of sleeping.
//!
//! Sleeping and waking cost as much as hundreds of tasks. So a handle that finds the channel empty
//! or full first *lingers*: it steps aside for other work, and leaves the shared cache lines alone
//! so that the other end can get ahead. Each such round is paid for with tasks that the handle has
//! moved since it last slept, and only a few rounds can be saved up. A light load earns none.
//! Waking a thread costs far more than waking a task, so one whose parks are brief has some free.

use std::mem::needs_drop;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker, ready};

use dittoq_core::sync::{MODEL, spin_loop};

use super::shared::Shared;
use super::waiting::{Caller, step_aside};

/// The counts only steer, so threads that share a handle may lose updates to them.
#[derive(Debug, Default)]
pub(super) struct YieldPolicy {
    /// Tasks moved, and tries that failed. It wraps.
    calls: AtomicU32,
    /// What `calls` was at the last miss.
    missed_at: AtomicU32,
    /// Tasks moved that have not paid for a round yet.
    credit: AtomicU32,
    /// Rounds since a task was last moved.
    fruitless: AtomicU32,
}

/// What a call does next, having found the channel empty or full.
pub(super) enum Next {
    Retry,
    /// Answer `Pending`. It will be polled again.
    Yield,
    Sleep,
}

impl<T> Shared<T> {
    /// What a call does on finding the channel empty or full.
    pub(super) fn linger(&self, policy: &YieldPolicy, waker: &Waker) -> Next {
        let caller = Caller::current();
        // tokio runs a woken task on its waker's core, where freeing the sender's memory is far
        // cheaper. With more receivers, the tasks spread over the cores anyway.
        if needs_drop::<T>() && caller == Caller::Task && self.receivers.load(Relaxed) == 1 {
            return Next::Sleep;
        }
        policy.linger(self.current_lane().gate().capacity(), caller, waker)
    }
}

impl YieldPolicy {
    /// Asking tokio costs a good part of a send, so one unit of its budget pays for several.
    const CALLS_PER_UNIT: u32 = 8;
    /// A channel this small turns over in less time than it takes to step aside.
    const SMALL: u64 = 64;
    /// There, this many fruitless rounds in a row only spin.
    const SPINNING_ROUNDS: u32 = 3;

    /// Spends a tokio task's cooperative budget, so that a loop on a ready channel lets others run.
    #[inline]
    pub fn poll(&self, cx: &mut Context<'_>) -> Poll<()> {
        if self
            .calls
            .load(Relaxed)
            .is_multiple_of(Self::CALLS_PER_UNIT)
        {
            ready!(self.spend(cx));
        }
        self.count(1);
        Poll::Ready(())
    }

    /// Spends a whole unit of that budget.
    #[inline(never)]
    pub fn spend(&self, cx: &mut Context<'_>) -> Poll<()> {
        ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
        Poll::Ready(())
    }

    /// Notes tasks that did not go by [`poll`](Self::poll).
    #[inline]
    pub fn count(&self, tasks: usize) {
        let calls = self.calls.load(Relaxed).wrapping_add(tasks as u32);
        self.calls.store(calls, Relaxed);
    }

    /// One round of lingering at a channel of this capacity, if the handle has earned it.
    fn linger(&self, capacity: u64, caller: Caller, waker: &Waker) -> Next {
        let calls = self.calls.load(Relaxed);
        // A task's every poll is counted, and the one that missed moved nothing.
        let polls = u32::from(caller == Caller::Task);
        let moved = (calls.wrapping_sub(self.missed_at.load(Relaxed))).saturating_sub(polls);
        self.missed_at.store(calls, Relaxed);

        let fruitless = match moved {
            0 => self.fruitless.load(Relaxed).saturating_add(1),
            _ => 0,
        };
        self.fruitless.store(fruitless, Relaxed);

        // A round must let the other end move a fair share of the capacity.
        let price = (capacity / 32).clamp(4, 32) as u32;
        // A thread's rounds must outlast the other end's wake-up, or the two park by turns.
        let (earned, most_rounds, free_rounds) = match caller {
            _ if MODEL => (0, 0, 0),
            Caller::BusyThread => (moved.saturating_mul(16), 64, 8),
            Caller::Task | Caller::Thread => (moved, 16, 0),
        };
        let credit = self.credit.load(Relaxed).saturating_add(earned);
        let left = credit.min(most_rounds * price).checked_sub(price);
        self.credit.store(left.unwrap_or(credit), Relaxed);
        if left.is_none() && fruitless >= free_rounds {
            return Next::Sleep;
        }
        if capacity <= Self::SMALL && fruitless < Self::SPINNING_ROUNDS {
            // Long enough for a cache line to cross, and for the other end to use it.
            (0..3 + capacity / 16).for_each(|_| spin_loop());
            return Next::Retry;
        }
        step_aside(waker);
        Next::Yield
    }

    /// Notes that the handle sleeps, so that a trickle of tasks never adds up to a round.
    pub fn rest(&self) {
        self.credit.store(0, Relaxed);
        self.fruitless.store(0, Relaxed);
    }
}
