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
//! - Closing guards the gate, so a send either has its position by then or fails. Receivers stop
//!   only once every position is taken.
//!
//! Each task wakes one receiver, and each freed place one sender. A woken call leaves the line
//! *before* it tries again, so a wake-up is always followed by a try, or passed on. A `Stream` or a
//! `Sink` may stop listening without saying so. It is woken too, but the wake-up does not count.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;

use dittoq_core::array::Flags;
use dittoq_core::sync::MutexGuard;
use dittoq_core::sync::atomic::Ordering::Release;

use super::lane::{LANE_BITS, Lane};
use super::shared::Shared;
use super::waiters::Line;
use crate::{Capacity, Strategy};

/// Flags, the lanes in use, and how often those have changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Signals(pub u64);

impl Signals {
    pub const SENDERS_ASLEEP: u64 = 1;
    /// A receiver has lost many wake-ups, and the others give way.
    pub const RECEIVER_STARVING: u64 = 1 << 1;
    pub const WATCHED: u64 = 1 << 2;
    /// An earlier strategy's lane may hold tasks.
    pub const DRAINING: u64 = 1 << 3;
    /// Closed with no permit left: no position will be reserved again.
    pub const FINISHED: u64 = 1 << 4;

    const OLDEST: u32 = 8;
    const CURRENT: u32 = Self::OLDEST + LANE_BITS;
    const TURNS: u32 = Self::CURRENT + LANE_BITS;

    #[inline]
    pub fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    fn lane(self, shift: u32) -> Strategy {
        Strategy::ALL[(self.0 >> shift) as usize % (1 << LANE_BITS)]
    }

    /// The lane that receives take from.
    pub fn oldest(self) -> Strategy {
        self.lane(Self::OLDEST)
    }

    /// The lane that sends put in.
    pub fn current(self) -> Strategy {
        self.lane(Self::CURRENT)
    }

    pub fn has_lanes_of(self, earlier: Self) -> bool {
        self.0 >> Self::OLDEST == earlier.0 >> Self::OLDEST
    }
}

#[derive(Debug)]
pub(super) struct State {
    pub capacity: Capacity,
    pub closed: bool,
    /// Places promised to permits.
    pub permits: u64,
    /// Places kept for senders that have lost many wake-ups.
    pub starving_senders: u64,
    /// How many more sends are refused the place that is kept for a starving sink. The count is
    /// bounded, because that sink may never be polled.
    pub sink_courtesy: u8,
    /// How many more times receivers give way to a starving one.
    pub courtesy: u8,
    /// Whether every put and take goes by the auditor.
    pub watched: bool,
    pub senders: Line,
    pub receivers: Line,
    /// Those who wait for the channel to close.
    pub mourners: Line,
    /// The strategy asked for. It becomes current once its lane has no tasks from an earlier use.
    pub wanted: Strategy,
    current: Strategy,
    /// Lanes that were current, oldest first. Their gates are guarded.
    draining: VecDeque<Strategy>,
    turns: u64,
    /// What the current gate was last told: its flags and capacity.
    told_gate: Option<(Flags, u64)>,
    told_receivers: Signals,
}

impl State {
    pub fn new(strategy: Strategy, capacity: Capacity) -> Self {
        Self {
            capacity,
            closed: false,
            permits: 0,
            starving_senders: 0,
            sink_courtesy: 0,
            courtesy: 0,
            watched: false,
            senders: Line::default(),
            receivers: Line::default(),
            mourners: Line::default(),
            wanted: strategy,
            current: strategy,
            draining: VecDeque::new(),
            turns: 0,
            told_gate: None,
            told_receivers: Signals::default(),
        }
    }

    pub fn is_finished(&self) -> bool {
        self.closed && self.permits == 0
    }

    /// The capacity that is neither promised nor, unless `starving`, kept for starving senders.
    pub fn places(&self, starving: bool) -> u64 {
        let kept = self.starving_senders + u64::from(self.sink_courtesy > 0);
        let kept = if starving { 0 } else { kept };
        let capacity = self.capacity.limit().map_or(u64::MAX, |tasks| tasks as u64);
        capacity.saturating_sub(self.permits + kept)
    }

    /// Notes that a send found no room, and says whether a place kept for a sink may be the cause.
    pub fn gives_way_to_sink(&mut self) -> bool {
        let gives_way = self.sink_courtesy > 0;
        self.sink_courtesy -= u8::from(gives_way);
        gives_way
    }

    pub fn signals(&self) -> Signals {
        let flag = |flag, up: bool| if up { flag } else { 0 };
        let oldest = self.draining.front().unwrap_or(&self.current);
        Signals(
            flag(Signals::SENDERS_ASLEEP, !self.senders.is_empty())
                | flag(Signals::RECEIVER_STARVING, self.courtesy > 0)
                | flag(Signals::WATCHED, self.watched)
                | flag(Signals::DRAINING, !self.draining.is_empty())
                | flag(Signals::FINISHED, self.is_finished())
                | (*oldest as u64) << Signals::OLDEST
                | (self.current as u64) << Signals::CURRENT
                | self.turns << Signals::TURNS,
        )
    }
}

/// The state, locked. Unlocking publishes it.
pub(super) struct Locked<'a, T> {
    shared: &'a Shared<T>,
    state: MutexGuard<'a, State>,
}

impl<T> Shared<T> {
    pub(super) fn lock(&self) -> Locked<'_, T> {
        Locked {
            shared: self,
            // Only a waker's `clone` can panic under the lock, and it leaves the state whole.
            state: self.state.lock().unwrap_or_else(PoisonError::into_inner),
        }
    }
}

impl<'a, T> Locked<'a, T> {
    const PUBLISHED: Flags = Flags::WAKE.and(Flags::GUARDED).and(Flags::WATCHED);

    /// The lane that sends put in.
    pub fn lane(&self) -> &'a Lane<T> {
        self.shared.lane(self.current)
    }

    /// The tasks in lanes that were current earlier.
    pub fn backlog(&self) -> u64 {
        let lanes = self.draining.iter().map(|&old| self.shared.lane(old));
        lanes.map(Lane::len).sum()
    }

    pub fn len(&self) -> u64 {
        self.backlog() + self.lane().len()
    }

    pub fn publish(&mut self) {
        // The gate is shut before receivers hear that it is, and opened after they know of it.
        let is_promised = self.permits > 0 || self.sink_courtesy > 0;
        let guarded = self.closed || is_promised || !self.draining.is_empty();
        if !guarded {
            self.tell_receivers();
        }
        let flags = Flags::WAKE.when(!self.receivers.is_empty())
            | Flags::GUARDED.when(guarded)
            | Flags::WATCHED.when(self.watched);
        let places = self.places(false);
        if self.told_gate.replace((flags, places)) != Some((flags, places)) {
            let gate = self.lane().gate();
            gate.set_capacity(places);
            gate.set(Self::PUBLISHED, flags);
        }
        if guarded {
            self.tell_receivers();
        }
    }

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
            state.draining.retain(|&old| shared.lane(old).len() > 0);
            state.turns += (before - state.draining.len()) as u64;
        };
        forget_empty(self);
        if self.wanted != self.current && !self.draining.contains(&self.wanted) {
            self.lane().gate().set(Self::PUBLISHED, Flags::GUARDED);
            let state = &mut *self.state;
            state.draining.push_back(state.current);
            (state.current, state.told_gate) = (state.wanted, None);
            state.turns += 1;
            forget_empty(state);
        }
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
        &mut self.state
    }
}

impl<T> Drop for Locked<'_, T> {
    fn drop(&mut self) {
        self.publish();
    }
}
