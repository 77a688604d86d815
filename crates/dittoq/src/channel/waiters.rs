//! A line of sleeping calls.
//!
//! A waiter keeps its ticket until its call ends, so one that is woken and loses the race returns
//! to its old place, ahead of newcomers.

use std::collections::BTreeMap;
use std::task::Waker;

use dittoq_core::sync::MODEL;

/// How many wake-ups a waiter may lose to other calls before it gets priority.
const PATIENCE: u8 = if MODEL { 1 } else { 16 };

/// Set in every ticket but a starving waiter's, which therefore sorts first.
const ORDINARY: u64 = 1 << 63;

/// One call's side of a [`Line`].
///
/// Every send makes one and reads its ticket back. The other fields fill four bytes exactly: with
/// more, the compiler clears it with overlapping stores, and that read stalls.
#[derive(Debug, Default)]
pub(super) struct Waiter {
    /// Zero until it first sleeps.
    ticket: u64,
    /// Whether it has joined the line since it last looked. It may have been woken meanwhile.
    in_line: bool,
    wakeups: u8,
    weight: u16,
}

impl Waiter {
    #[inline]
    pub fn has_slept(&self) -> bool {
        self.ticket != 0
    }

    pub fn is_in_line(&self) -> bool {
        self.in_line
    }

    pub fn is_starving(&self) -> bool {
        self.has_slept() && self.ticket & ORDINARY == 0
    }

    /// How many tasks, or places for them, a wake-up of this waiter stood for.
    pub fn weight(&self) -> u64 {
        self.weight.into()
    }

    /// Whether a place is kept for it until its call ends. A waiter of no weight gets none, since it
    /// may have stopped listening.
    pub fn keeps_a_place(&self) -> bool {
        self.is_starving() && self.weight > 0
    }

    /// Gives it priority if it has lost often enough.
    pub fn promote(&mut self) {
        if self.wakeups >= PATIENCE {
            self.ticket &= !ORDINARY;
        }
    }
}

#[derive(Debug)]
pub(super) struct Sleeper {
    ticket: u64,
    pub waker: Waker,
    /// How many tasks, or places for them, it can be relied on to use.
    pub weight: u16,
}

impl Sleeper {
    pub fn is_starving(&self) -> bool {
        self.ticket & ORDINARY == 0
    }
}

/// Sleepers, by ticket.
#[derive(Debug, Default)]
pub(super) struct Line {
    sleepers: BTreeMap<u64, Sleeper>,
    issued: u64,
}

impl Line {
    pub fn len(&self) -> usize {
        self.sleepers.len()
    }

    pub fn is_empty(&self) -> bool {
        self.sleepers.is_empty()
    }

    pub fn join(&mut self, waiter: &mut Waiter, waker: &Waker, weight: usize) {
        if !waiter.has_slept() {
            self.issued += 1;
            waiter.ticket = ORDINARY | self.issued;
        }
        let sleeper = Sleeper {
            ticket: waiter.ticket,
            waker: waker.clone(),
            weight: weight.try_into().unwrap_or(u16::MAX),
        };
        (waiter.in_line, waiter.weight) = (true, sleeper.weight);
        self.sleepers.insert(waiter.ticket, sleeper);
    }

    /// Takes `waiter` out. The answer is its waker if it had not been woken. Drop that outside the
    /// lock, since dropping a waker can drop a whole task.
    pub fn leave(&mut self, waiter: &mut Waiter) -> Option<Waker> {
        if !std::mem::take(&mut waiter.in_line) {
            return None;
        }
        let Some(sleeper) = self.sleepers.remove(&waiter.ticket) else {
            waiter.wakeups = waiter.wakeups.saturating_add(1);
            return None;
        };
        Some(sleeper.waker)
    }

    pub fn next(&mut self) -> Option<Sleeper> {
        self.sleepers.pop_first().map(|(_, sleeper)| sleeper)
    }
}
