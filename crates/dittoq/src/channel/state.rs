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
use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;

use dittoq_core::array::Flags;
use dittoq_core::sync::MutexGuard;
use dittoq_core::sync::atomic::Ordering::Release;

use super::grants::Grants;
use super::lane::{LANE_BITS, Lane};
use super::shared::Shared;
use super::stall::Stall;
use super::turnover::Turnover;
use super::wait_queue::{Demand, WaitQueue};
use crate::{Capacity, Strategy};

/// Flags, the lanes in use, and how often those have changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Signals(pub u64);

impl Signals {
    pub const SENDERS_ASLEEP: u64 = 1;
    /// A receiver has lost many wake-ups, and the others give way.
    pub const RECEIVER_STARVING: u64 = 1 << 1;
    pub const AUDITED: u64 = 1 << 2;
    /// An earlier strategy's lane may hold tasks.
    pub const DRAINING: u64 = 1 << 3;
    /// Closed with no permit left: no position will be reserved again.
    pub const FINISHED: u64 = 1 << 4;
    pub const RECEIVERS_ASLEEP: u64 = 1 << 5;
    /// Room is kept for a sender that has been woken.
    pub const GRANTED: u64 = 1 << 6;
    /// Sends put in another lane than the home lane.
    pub const AWAY: u64 = 1 << 7;
    /// Senders sleep and wake so often that lingering would be cheaper.
    pub const QUICK_TURNOVER: u64 = 1 << 8;

    const OLDEST: u32 = 9;
    const CURRENT: u32 = Self::OLDEST + LANE_BITS;
    const TURNS: u32 = Self::CURRENT + LANE_BITS;

    #[inline]
    pub fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    fn lane(self, shift: u32) -> Strategy {
        Strategy::ALL[(self.0 >> shift) as usize % (1 << LANE_BITS)]
    }

    /// The lane that receives take from.
    #[inline]
    pub fn oldest(self) -> Strategy {
        self.lane(Self::OLDEST)
    }

    /// The lane that sends put in.
    #[inline]
    pub fn current(self) -> Strategy {
        self.lane(Self::CURRENT)
    }

    #[inline]
    pub fn has_lanes_of(self, earlier: Self) -> bool {
        self.0 >> Self::OLDEST == earlier.0 >> Self::OLDEST
    }
}

#[derive(Debug)]
pub(super) struct State {
    pub capacity: Capacity,
    pub closed: bool,
    /// Places promised to permits. In an unbounded channel, one call may ask for `usize::MAX`.
    pub permits: u128,
    pub grants: Grants,
    pub stall: Stall,
    pub turnover: Turnover,
    /// How many more times receivers give way to a starving one.
    pub courtesy: u8,
    /// Whether every put and take goes by the auditor.
    pub audited: bool,
    pub senders: WaitQueue,
    pub receivers: WaitQueue,
    /// Those who wait for the channel to close.
    pub close_waiters: WaitQueue,
    /// The strategy asked for. It becomes current once its lane has no tasks from an earlier use.
    pub wanted: Strategy,
    /// Whether the home lane's strategy was ever asked for.
    pub had_home: bool,
    home: Strategy,
    current: Strategy,
    /// Lanes that were current, oldest first. Their gates let no put through.
    draining: VecDeque<Strategy>,
    turns: u64,
    /// The part of the signals that follows from the lanes in use.
    lane_signals: u64,
    /// The flags that the current gate was last given.
    told_gate: Flags,
    /// Its places and capacity.
    told_bounds: Option<(u64, u64)>,
    told_receivers: Signals,
}

impl State {
    pub fn new(home: Strategy, strategy: Strategy, capacity: Capacity) -> Self {
        let mut state = Self {
            capacity,
            closed: false,
            permits: 0,
            grants: Grants::new(),
            stall: Stall::Unseen,
            turnover: Turnover::default(),
            courtesy: 0,
            audited: false,
            senders: WaitQueue::new(),
            receivers: WaitQueue::new(),
            close_waiters: WaitQueue::new(),
            wanted: strategy,
            had_home: strategy == home,
            home,
            current: strategy,
            draining: VecDeque::new(),
            turns: 0,
            lane_signals: 0,
            told_gate: Flags::SLOW_PATH,
            told_bounds: None,
            told_receivers: Signals::default(),
        };
        state.note_lanes();
        state
    }

    #[inline]
    pub fn is_finished(&self) -> bool {
        self.closed && self.permits == 0
    }

    /// The capacity as a number.
    #[inline]
    pub fn limit(&self) -> u64 {
        self.capacity.limit().map_or(u64::MAX, |tasks| tasks as u64)
    }

    /// Whether waiting can never meet `demand`.
    #[inline]
    pub fn refuses(&self, demand: Demand) -> bool {
        self.closed || demand.least > self.limit()
    }

    /// The capacity that is neither promised nor granted.
    #[inline]
    pub fn places(&self) -> u64 {
        let Some(limit) = self.capacity.limit() else {
            return u64::MAX;
        };
        let kept = self.permits + u128::from(self.grants.places());
        (limit as u128).saturating_sub(kept) as u64
    }

    /// The capacity that a send may count on without waiting its turn.
    #[inline]
    pub fn open_places(&self) -> u64 {
        if self.senders.is_empty() {
            self.places()
        } else {
            0
        }
    }

    #[inline]
    pub fn signals(&self) -> Signals {
        Signals(
            self.lane_signals
                | flag(Signals::SENDERS_ASLEEP, !self.senders.is_empty())
                | flag(Signals::RECEIVERS_ASLEEP, !self.receivers.is_empty())
                | flag(Signals::GRANTED, self.grants.places() > 0)
                | flag(Signals::RECEIVER_STARVING, self.courtesy > 0)
                | flag(Signals::AUDITED, self.audited)
                | flag(Signals::QUICK_TURNOVER, self.turnover.is_quick())
                | flag(Signals::FINISHED, self.is_finished()),
        )
    }

    fn note_lanes(&mut self) {
        let oldest = self.draining.front().unwrap_or(&self.current);
        self.lane_signals = flag(Signals::DRAINING, !self.draining.is_empty())
            | flag(Signals::AWAY, self.current != self.home)
            | (*oldest as u64) << Signals::OLDEST
            | (self.current as u64) << Signals::CURRENT
            | self.turns << Signals::TURNS;
    }
}

#[inline]
fn flag(flag: u64, is_up: bool) -> u64 {
    if is_up { flag } else { 0 }
}

/// The state, locked. Unlocking publishes it.
pub(super) struct Locked<'a, T> {
    pub shared: &'a Shared<T>,
    state: MutexGuard<'a, State>,
    /// Whether the state may have changed since it was published.
    is_changed: bool,
}

impl<T> Shared<T> {
    #[inline]
    pub(super) fn lock(&self) -> Locked<'_, T> {
        Locked {
            shared: self,
            // Only a waker's `clone` can panic under the lock, and it leaves the state whole.
            state: self.state.lock().unwrap_or_else(PoisonError::into_inner),
            is_changed: false,
        }
    }
}

impl<'a, T> Locked<'a, T> {
    const PUBLISHED: Flags = Flags::WAKE.and(Flags::SLOW_PATH).and(Flags::AUDITED);

    /// The lane that sends put in.
    #[inline]
    pub fn lane(&self) -> &'a Lane<T> {
        self.shared.lanes.get(self.current)
    }

    /// The tasks in lanes that were current earlier.
    #[inline]
    pub fn backlog(&self) -> u64 {
        if self.draining.is_empty() {
            return 0;
        }
        let lanes = self.draining.iter().map(|&old| self.shared.lanes.get(old));
        lanes.map(Lane::len).sum()
    }

    #[inline]
    pub fn len(&self) -> u64 {
        self.backlog() + self.lane().len()
    }

    /// The places that are neither full, promised nor granted.
    #[inline]
    pub fn free(&self) -> u64 {
        self.places().saturating_sub(self.len())
    }

    pub fn publish(&mut self) {
        // The gate is shut before receivers hear that it is, and opened after they know of it.
        let shut = self.closed || self.permits > 0 || !self.draining.is_empty();
        if !shut {
            self.tell_receivers();
        }
        let flags = Flags::WAKE.when(!self.receivers.is_empty())
            | Flags::SLOW_PATH.when(shut)
            | Flags::AUDITED.when(self.audited);
        let gate = self.lane().gate();
        let bounds = (self.open_places(), self.limit());
        if self.told_bounds.replace(bounds) != Some(bounds) {
            gate.set_bounds(bounds.0, bounds.1);
        }
        if std::mem::replace(&mut self.told_gate, flags) != flags {
            gate.set(Self::PUBLISHED, flags);
        }
        if shut {
            self.tell_receivers();
        }
        self.is_changed = false;
    }

    #[inline]
    fn tell_receivers(&mut self) {
        let signals = self.signals();
        if std::mem::replace(&mut self.told_receivers, signals) != signals {
            self.shared.signals.store(signals.0, Release);
        }
    }

    /// Forgets old lanes that are empty, and moves senders to the wanted strategy if it is free.
    pub fn turn(&mut self) {
        let shared = self.shared;
        let forget_empty = |state: &mut State| {
            let before = state.draining.len();
            state
                .draining
                .retain(|&old| shared.lanes.get(old).len() > 0);
            state.turns += (before - state.draining.len()) as u64;
        };
        forget_empty(self);
        if self.wanted != self.current && !self.draining.contains(&self.wanted) {
            self.lane().gate().set(Self::PUBLISHED, Flags::SLOW_PATH);
            let state = &mut **self;
            state.draining.push_back(state.current);
            state.current = state.wanted;
            (state.told_gate, state.told_bounds) = (Flags::SLOW_PATH, None);
            state.turns += 1;
            forget_empty(state);
        }
        self.note_lanes();
    }
}

impl<T> Deref for Locked<'_, T> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl<T> DerefMut for Locked<'_, T> {
    fn deref_mut(&mut self) -> &mut State {
        self.is_changed = true;
        &mut self.state
    }
}

impl<T> Drop for Locked<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_changed {
            self.publish();
        }
    }
}
