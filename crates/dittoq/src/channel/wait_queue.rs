//! A queue of sleeping calls, oldest first.
//!
//! A waiter gets a sequence number when it first sleeps, and keeps it until its call ends. So a
//! call that is woken in vain returns to its old place in the queue, ahead of newer calls.

use std::task::Waker;

use dittoq_core::sync::MODEL;

use super::sequence_map::SequenceMap;

/// A receiver that has lost this many wake-ups to other calls is *starving*, and they yield to it.
const STARVATION_WAKEUPS: u8 = if MODEL { 1 } else { 16 };

/// The state that one call keeps about its wait in a [`WaitQueue`].
///
/// Every send creates a waiter and reads its sequence number back. The other fields fill exactly
/// four bytes. With more, the compiler would clear the waiter with overlapping stores, which stall
/// that read.
#[derive(Debug, Default)]
pub(super) struct Waiter {
    /// This is zero until the call first sleeps.
    sequence: u64,
    /// Whether the call has joined the queue and not yet checked for a wake-up. It may have been
    /// woken meanwhile.
    in_queue: bool,
    wakeups: u8,
    max_tasks: u16,
}

impl Waiter {
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    #[inline]
    pub fn has_slept(&self) -> bool {
        self.sequence != 0
    }

    /// Returns whether the call may [linger](super::yielding). Lingering only repeats attempts, so
    /// it is left out under loom.
    #[inline]
    pub fn may_linger(&self) -> bool {
        !MODEL && !self.has_slept()
    }

    pub fn is_in_queue(&self) -> bool {
        self.in_queue
    }

    /// Records that the call has been woken, and so has left the queue.
    pub fn note_wakeup(&mut self) {
        (self.in_queue, self.wakeups) = (false, self.wakeups.saturating_add(1));
    }

    pub fn was_woken(&self) -> bool {
        self.wakeups > 0
    }

    pub fn is_starving(&self) -> bool {
        self.wakeups >= STARVATION_WAKEUPS
    }

    /// Returns how many tasks the channel expected this waiter to take when it woke it.
    pub fn max_tasks(&self) -> u64 {
        self.max_tasks.into()
    }
}

/// How many tasks a waiting call wants to receive or send.
#[derive(Clone, Copy, Debug)]
pub(super) struct Demand {
    /// The call is not woken for fewer than this.
    pub min: u64,
    /// The channel can rely on the call to use this many. It is zero for a call that may stop
    /// polling without telling the channel.
    pub max: u64,
}

impl Demand {
    pub const fn up_to(max: usize) -> Self {
        Self {
            min: 1,
            max: max as u64,
        }
    }

    pub const fn exactly(count: usize) -> Self {
        Self {
            min: count as u64,
            max: count as u64,
        }
    }
}

/// The queue's entry for one sleeping call.
#[derive(Debug)]
pub(super) struct Sleeper {
    pub waker: Waker,
    pub demand: Demand,
    pub is_starving: bool,
}

#[derive(Debug)]
pub(super) struct WaitQueue {
    sleepers: SequenceMap<Sleeper>,
    last_sequence: u64,
    /// The sequence number of the sleeper that watches for a [stall](super::stall), or zero.
    watchdog: u64,
}

impl WaitQueue {
    pub const fn new() -> Self {
        Self {
            sleepers: SequenceMap::new(),
            last_sequence: 0,
            watchdog: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.sleepers.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn oldest(&self) -> Option<&Sleeper> {
        self.sleepers.first().map(|(_, sleeper)| sleeper)
    }

    /// Returns whether any sleeper has waited longer than `waiter`.
    #[inline]
    pub fn has_older_than(&self, waiter: &Waiter) -> bool {
        let is_older = |(sequence, _)| !waiter.has_slept() || sequence < waiter.sequence;
        self.sleepers.first().is_some_and(is_older)
    }

    #[inline]
    pub fn has_watchdog(&self) -> bool {
        self.watchdog != 0
    }

    /// Makes `waiter`, which must be in the queue, the watchdog until it leaves.
    pub fn set_watchdog(&mut self, waiter: &Waiter) {
        self.watchdog = waiter.sequence;
    }

    #[inline]
    pub fn join(&mut self, waiter: &mut Waiter, waker: &Waker, demand: Demand) {
        let sleeper = Sleeper {
            waker: waker.clone(),
            demand,
            is_starving: waiter.is_starving(),
        };
        if !waiter.has_slept() {
            self.last_sequence += 1;
            waiter.sequence = self.last_sequence;
        }
        waiter.in_queue = true;
        waiter.max_tasks = demand.max.try_into().unwrap_or(u16::MAX);
        self.sleepers.insert(waiter.sequence, sleeper);
    }

    /// Removes `waiter`, and returns its waker if it had not been woken. Drop the waker outside the
    /// lock, because dropping a waker can drop a whole async task.
    #[inline]
    pub fn leave(&mut self, waiter: &mut Waiter) -> Option<Waker> {
        if !std::mem::take(&mut waiter.in_queue) {
            return None;
        }
        let sleeper = self.remove(waiter.sequence);
        if sleeper.is_none() {
            waiter.note_wakeup();
        }
        Some(sleeper?.waker)
    }

    /// Removes the oldest sleeper, and returns it with its sequence number.
    #[inline]
    pub fn pop(&mut self) -> Option<(u64, Sleeper)> {
        let (sequence, _) = self.sleepers.first()?;
        Some((sequence, self.remove(sequence)?))
    }

    #[inline]
    fn remove(&mut self, sequence: u64) -> Option<Sleeper> {
        if self.watchdog == sequence {
            self.watchdog = 0;
        }
        self.sleepers.remove(sequence)
    }
}
