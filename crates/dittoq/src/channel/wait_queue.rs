//! A queue of sleeping calls, oldest first.
//!
//! A waiter keeps its ticket until its call ends, so one that is woken in vain returns to its old
//! place, ahead of newcomers.

use std::task::Waker;

use dittoq_core::sync::MODEL;

use super::sequence_map::SequenceMap;

/// How many wake-ups a receiver may lose to other calls before they give way to it.
const STARVATION_WAKEUPS: u8 = if MODEL { 1 } else { 16 };

/// One call's side of a [`WaitQueue`].
///
/// Every send makes one and reads its ticket back. The other fields fill four bytes exactly: with
/// more, the compiler clears it with overlapping stores, and that read stalls.
#[derive(Debug, Default)]
pub(super) struct Waiter {
    /// Zero until it first sleeps.
    sequence: u64,
    /// Whether it has joined the queue since it last looked. It may have been woken meanwhile.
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

    /// Whether the call may [linger](super::yielding). That only repeats its tries, so a model
    /// leaves it out.
    #[inline]
    pub fn may_linger(&self) -> bool {
        !MODEL && !self.has_slept()
    }

    pub fn is_in_queue(&self) -> bool {
        self.in_queue
    }

    /// Notes that it has been woken, and so has left the queue.
    pub fn note_wakeup(&mut self) {
        (self.in_queue, self.wakeups) = (false, self.wakeups.saturating_add(1));
    }

    pub fn was_woken(&self) -> bool {
        self.wakeups > 0
    }

    pub fn is_starving(&self) -> bool {
        self.wakeups >= STARVATION_WAKEUPS
    }

    /// How many tasks a wake-up of this waiter stood for.
    pub fn max_tasks(&self) -> u64 {
        self.max_tasks.into()
    }
}

/// How many tasks, or places for them, a waiting call wants.
#[derive(Clone, Copy, Debug)]
pub(super) struct Demand {
    /// It is not woken for fewer.
    pub min: u64,
    /// How many it can be relied on to use: none if it may have stopped listening.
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
    /// The ticket of the sleeper that watches for a [stall](super::stall), or zero.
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

    /// Whether a sleeper has waited longer than `waiter`.
    #[inline]
    pub fn has_older_than(&self, waiter: &Waiter) -> bool {
        let is_older = |(sequence, _)| !waiter.has_slept() || sequence < waiter.sequence;
        self.sleepers.first().is_some_and(is_older)
    }

    #[inline]
    pub fn has_watchdog(&self) -> bool {
        self.watchdog != 0
    }

    /// Makes `waiter`, which is in the queue, its watcher until it leaves.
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

    /// Takes `waiter` out. The answer is its waker if it had not been woken. Drop that outside the
    /// lock, since dropping a waker can drop a whole task.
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

    /// Takes the oldest sleeper out, with its ticket.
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
