//! The part of a channel that changes rarely, and how the calls that take no lock learn of it.
//!
//! # The protocol
//! [`State`] is behind a lock that only sleeping, waking, permits, closing and live changes take. A
//! call that changes the state *publishes* it in two words. One is the current subqueue's tail,
//! whose flags a send reads as it reserves its position. The other is the [`Signals`], which a
//! receive reads before and after it takes.
//!
//! - A receiver sleeps only after it has set the tail's `WAKE` flag and found the position
//!   unchanged. Every later send sees the flag when it reserves.
//! - A sender sleeps only after it has set `SENDERS_ASLEEP`, run a fence, and found no room. A
//!   receive counts its take, runs a fence, and reads the signals. So at least one of the two sees
//!   the other.
//! - While senders sleep, the tail has no open capacity, so that room goes to them in their order.
//! - Closing makes every put take the lock, so a send has either reserved its position by then or
//!   fails. Receivers stop only once every reserved position is taken.
//!
//! A woken call leaves its wait queue *before* it tries again, so a wake-up is always either
//! followed by an attempt or passed on.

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
    /// The number of permits that exist. It needs 128 bits because in an unbounded channel each
    /// call may ask for `usize::MAX`.
    pub permits: u128,
    pub held_capacity: HeldCapacity,
    pub stall: StallTimer,
    pub sleep_rate: SleepRate,
    /// How many more times other receivers must yield to a starving one.
    pub yields_to_starving: u8,
    /// Whether every put and take is reported to the auditor.
    pub audited: bool,
    pub senders: WaitQueue,
    pub receivers: WaitQueue,
    /// The calls that wait for the channel to close.
    pub close_waiters: WaitQueue,
    /// The strategy that was last asked for. It becomes current once its subqueue has no tasks left
    /// from an earlier use.
    pub requested: Strategy,
    /// Whether the primary subqueue's strategy was ever asked for.
    pub was_primary_used: bool,
    primary: Strategy,
    /// The strategy of the subqueue that sends put into.
    pub current: Strategy,
    /// The subqueues that were current earlier and may still hold tasks, oldest first. Their tails
    /// have `SLOW_PATH` set, so no put enters them.
    pub draining: VecDeque<Strategy>,
    /// How many times the subqueues in use have changed.
    pub generation: u64,
    /// The part of the signals that describes the subqueues in use.
    subqueue_signals: u64,
    /// The flags that were last written to the current tail.
    pub published_flags: Flags,
    /// The open capacity and the whole capacity that were last written to the current tail.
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

    /// Returns whether no task can ever enter the channel again.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.closed && self.permits == 0
    }

    /// Returns the capacity as a number, which is `u64::MAX` for an unbounded channel.
    #[inline]
    pub fn max_tasks(&self) -> u64 {
        self.capacity.limit().map_or(u64::MAX, |tasks| tasks as u64)
    }

    /// Returns whether `demand` can never be met, however long the call waits.
    #[inline]
    pub fn refuses(&self, demand: Demand) -> bool {
        self.closed || demand.min > self.max_tasks()
    }

    /// Returns the capacity that is not used by permits or held for woken senders.
    #[inline]
    pub fn usable_capacity(&self) -> u64 {
        let Some(limit) = self.capacity.limit() else {
            return u64::MAX;
        };
        let unavailable = self.permits + u128::from(self.held_capacity.total());
        (limit as u128).saturating_sub(unavailable) as u64
    }

    /// Returns the capacity that a send may use without waiting its turn. It is zero while other
    /// senders wait.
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
