//! What changes rarely in a channel, and how the calls that take no lock learn of it.
//!
//! # The protocol
//! [`State`] lies under a lock that only sleeping, waking, permits, closing and live changes take.
//! Whoever changes it *publishes* it in two words: the flags of the current lane's gate, which a
//! send reads as it reserves its position, and the [`Signals`], which a receive reads before and
//! after it takes.
//!
//! - A receiver sleeps after raising the gate's `WAKE` flag and finding the position unmoved. Every
//!   later send sees the flag in its own reservation.
//! - A sender sleeps after raising `SENDERS_ASLEEP`, a fence, and finding no room. A receive counts
//!   its take, fences, and reads the signals, so one of the two sees the other.
//! - While senders sleep, the gate has no places, so that room goes to them in their order.
//! - Closing sends every put to the lock, so a send either has its position by then or fails.
//!   Receivers stop only once every position is taken.
//!
//! A woken call leaves its queue *before* it tries again, so a wake-up is always followed by a try,
//! or passed on.

use std::collections::VecDeque;

use dittoq_core::array::Flags;

use super::held_capacity::HeldCapacity;
use super::signals::Signals;
use super::sleep_rate::SleepRate;
use super::stall_timer::StallTimer;
use super::wait_queue::{Demand, WaitQueue};
use crate::capacity::Capacity;
use crate::strategy::Strategy;

#[derive(Debug)]
pub(super) struct State {
    pub capacity: Capacity,
    pub closed: bool,
    /// Places promised to permits. In an unbounded channel, one call may ask for `usize::MAX`.
    pub permits: u128,
    pub held_capacity: HeldCapacity,
    pub stall: StallTimer,
    pub sleep_rate: SleepRate,
    /// How many more times receivers give way to a starving one.
    pub yields_to_starving: u8,
    /// Whether every put and take goes by the auditor.
    pub audited: bool,
    pub senders: WaitQueue,
    pub receivers: WaitQueue,
    /// Those who wait for the channel to close.
    pub close_waiters: WaitQueue,
    /// The strategy asked for. It becomes current once its lane has no tasks from an earlier use.
    pub requested: Strategy,
    /// Whether the home lane's strategy was ever asked for.
    pub was_primary_used: bool,
    primary: Strategy,
    pub current: Strategy,
    /// Lanes that were current, oldest first. Their gates let no put through.
    pub draining: VecDeque<Strategy>,
    pub generation: u64,
    /// The part of the signals that follows from the lanes in use.
    subqueue_signals: u64,
    /// The flags that the current gate was last given.
    pub published_flags: Flags,
    /// Its places and capacity.
    pub published_bounds: Option<(u64, u64)>,
    pub published_signals: Signals,
}

impl State {
    pub fn new(primary: Strategy, strategy: Strategy, capacity: Capacity) -> Self {
        let mut state = Self {
            capacity,
            closed: false,
            permits: 0,
            held_capacity: HeldCapacity::new(),
            stall: StallTimer::Unseen,
            sleep_rate: SleepRate::default(),
            yields_to_starving: 0,
            audited: false,
            senders: WaitQueue::new(),
            receivers: WaitQueue::new(),
            close_waiters: WaitQueue::new(),
            requested: strategy,
            was_primary_used: strategy == primary,
            primary,
            current: strategy,
            draining: VecDeque::new(),
            generation: 0,
            subqueue_signals: 0,
            published_flags: Flags::SLOW_PATH,
            published_bounds: None,
            published_signals: Signals::default(),
        };
        state.update_subqueue_signals();
        state
    }

    #[inline]
    pub fn is_finished(&self) -> bool {
        self.closed && self.permits == 0
    }

    /// The capacity as a number.
    #[inline]
    pub fn max_tasks(&self) -> u64 {
        self.capacity.limit().map_or(u64::MAX, |tasks| tasks as u64)
    }

    /// Whether waiting can never meet `demand`.
    #[inline]
    pub fn refuses(&self, demand: Demand) -> bool {
        self.closed || demand.min > self.max_tasks()
    }

    /// The capacity that is neither promised nor granted.
    #[inline]
    pub fn usable_capacity(&self) -> u64 {
        let Some(limit) = self.capacity.limit() else {
            return u64::MAX;
        };
        let unavailable = self.permits + u128::from(self.held_capacity.total());
        (limit as u128).saturating_sub(unavailable) as u64
    }

    /// The capacity that a send may count on without waiting its turn.
    #[inline]
    pub fn open_capacity(&self) -> u64 {
        if self.senders.is_empty() {
            self.usable_capacity()
        } else {
            0
        }
    }

    #[inline]
    pub fn signals(&self) -> Signals {
        Signals(
            self.subqueue_signals
                | flag(Signals::SENDERS_ASLEEP, !self.senders.is_empty())
                | flag(Signals::RECEIVERS_ASLEEP, !self.receivers.is_empty())
                | flag(Signals::CAPACITY_HELD, self.held_capacity.total() > 0)
                | flag(Signals::RECEIVER_STARVING, self.yields_to_starving > 0)
                | flag(Signals::AUDITED, self.audited)
                | flag(Signals::HIGH_SLEEP_RATE, self.sleep_rate.is_high())
                | flag(Signals::FINISHED, self.is_finished()),
        )
    }

    pub fn update_subqueue_signals(&mut self) {
        let oldest = self.draining.front().unwrap_or(&self.current);
        self.subqueue_signals = flag(Signals::DRAINING, !self.draining.is_empty())
            | flag(Signals::SECONDARY_IN_USE, self.current != self.primary)
            | (*oldest as u64) << Signals::OLDEST_SHIFT
            | (self.current as u64) << Signals::CURRENT_SHIFT
            | self.generation << Signals::GENERATION_SHIFT;
    }
}

#[inline]
fn flag(flag: u64, is_up: bool) -> u64 {
    if is_up { flag } else { 0 }
}
