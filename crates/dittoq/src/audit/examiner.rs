//! The side of an audit that collects events and checks them.
//!
//! It works in *windows*. A window admits the puts that start after it opens, and needs every take
//! of those tasks. So it ends at a gap, after a last check up to there, and a new one opens.

use std::sync::Weak;
use std::time::{Duration, Instant};

use dittoq_check::{Access, Model, Online};
use dittoq_core::sync::{MODEL, spin_loop};

use super::auditor::{Blind, Contract, Subject};
use super::probe::{ALWAYS, Event, Limits, Probe};
use super::schedule::Schedule;
use super::{Mode, Recorder, Violation};

/// How many calls may wait to be collected before puts are skipped. Takes may go twice as far.
const BACKLOG: i64 = if MODEL { 4 } else { 1 << 15 };

/// How many calls a sampling audit admits before it next looks at its schedule.
const BURST: i64 = 1 << 12;

/// How many operations may be held before puts are skipped. Takes may go twice as far.
const HELD: usize = 1 << 16;

/// How often a seat is tried before its events are left for the next round.
const TRIES: usize = if MODEL { 1 } else { 64 };

/// The time between rounds: while sampling costs the channel its fast path, and otherwise.
const SHORT_PAUSE: Duration = Duration::from_micros(500);
const PAUSE: Duration = Duration::from_millis(5);

/// The longest that new operations wait for enough others to be worth a check.
const CHECK_AT_LEAST_EVERY: Duration = Duration::from_millis(250);

/// When the examiner has work again.
pub(super) enum Next {
    At(Instant),
    /// When a call is recorded.
    OnCall,
}

pub(super) struct Examiner {
    pub subject: Option<Weak<dyn Subject>>,
    /// Present if the audit samples.
    schedule: Option<Schedule>,
    /// Absent while it rests, and after a violation.
    window: Option<Window>,
    /// For each seat, the time before which all its calls have been collected.
    collected: Vec<i64>,
    /// The time before which all takes are accounted for.
    horizon: i64,
    /// The probe's count of skipped operations, as far as the schedule has been charged for it.
    charged: u64,
    /// The counts of the windows that have ended.
    checked: u64,
    left_out: u64,
    pub violation: Option<Violation>,
}

struct Window {
    opened: i64,
    blind: Option<Blind>,
    /// Whether every put so far is in it.
    whole: bool,
    lanes: Vec<(Contract, Online)>,
    /// Operations since the last check, and whether that check saw all that was recorded.
    fresh: usize,
    settled: bool,
    checked_at: Instant,
    entered: u64,
    refused: u64,
}

impl Window {
    fn new(opened: i64, blind: Option<Blind>, whole: bool) -> Self {
        Self {
            opened,
            blind,
            whole,
            lanes: Vec::new(),
            fresh: 0,
            settled: true,
            checked_at: Instant::now(),
            entered: 0,
            refused: 0,
        }
    }

    fn sum(&self, count: impl Fn(&Online) -> u64) -> u64 {
        self.lanes.iter().map(|(_, online)| count(online)).sum()
    }

    fn held(&self) -> usize {
        self.sum(|online| online.held() as u64) as usize
    }

    fn waits_for_stack(&self) -> bool {
        let is_stack = |model: Model| model.exact() == Model::STACK.exact();
        (self.lanes.iter())
            .any(|(contract, online)| is_stack(contract.model) && online.inside() > 0)
    }

    /// Enters as much of an event as belongs here and fits. Returns its start if that is a gap.
    fn enter(&mut self, event: Event) -> Option<i64> {
        let Event {
            contract,
            is_put,
            mut ids,
            start,
            end,
            ..
        } = event;
        let size = (ids.end - ids.start).max(1);
        let room = (if is_put { HELD } else { 2 * HELD }).saturating_sub(self.held()) as u64;
        if is_put {
            if let Some(blind) = self.blind.filter(|it| Some(it.lane) == contract.strategy) {
                ids.start = blind.below.clamp(ids.start, ids.end);
            }
            ids.end = ids
                .end
                .min(ids.start + if start < self.opened { 0 } else { room });
        } else if size > room {
            self.refused += size;
            return (!ids.is_empty()).then_some(start);
        }
        let entering = if is_put { ids.end - ids.start } else { size };
        self.whole &= entering == size;
        self.refused += size - entering;
        self.entered += entering;
        self.fresh += entering as usize;

        let lane = self
            .lanes
            .iter()
            .position(|lane| lane.0 == contract)
            .unwrap_or_else(|| {
                self.lanes.push((contract, Online::new(contract.model)));
                self.lanes.len() - 1
            });
        let (online, process) = (&mut self.lanes[lane].1, event.seat.into());
        if is_put {
            ids.for_each(|id| online.record(Access::put(process, id, start, end)));
        } else if ids.is_empty() {
            online.record(Access::take(process, None, start, end));
        } else {
            ids.for_each(|id| online.record(Access::take(process, Some(id), start, end)));
        }
        None
    }

    fn check(&mut self, horizon: i64) -> Option<Violation> {
        (self.fresh, self.checked_at) = (0, Instant::now());
        self.lanes.iter_mut().find_map(|(contract, online)| {
            if !self.whole {
                online.allow_unrecorded_puts();
            }
            // Ids are distinct and nothing is pending, so no history here is undecided.
            let verdict = online.advance(horizon);
            Some(Violation::new(*contract, verdict.witness()?.clone()))
        })
    }
}

impl Examiner {
    pub fn new(mode: Mode, recorder: Recorder) -> (Self, Probe) {
        let samples = mode == Mode::Sample;
        let probe = Probe::new(recorder, !samples, limits(0, samples));
        probe.set_watching(mode != Mode::Off);
        let examiner = Self {
            subject: None,
            schedule: samples.then(|| Schedule::new(recorder)),
            window: Some(Window::new(0, None, true)),
            collected: vec![0; probe.seats()],
            horizon: 0,
            charged: 0,
            checked: 0,
            left_out: 0,
            violation: None,
        };
        (examiner, probe)
    }

    /// How many operations were checked, and how many were recorded in vain though wanted.
    pub fn counts(&self) -> (u64, u64) {
        let (checked, left_out) = self.window.as_ref().map_or((0, 0), |window| {
            (
                window.sum(Online::checked),
                window.refused + window.sum(Online::ignored),
            )
        });
        let left_out = if self.schedule.is_some() {
            0
        } else {
            self.left_out + left_out
        };
        (self.checked + checked, left_out)
    }

    /// Collects what was recorded, and checks it if that is due or `eager` asks for it.
    pub fn round(&mut self, probe: &Probe, eager: bool) -> Next {
        let now = Instant::now();
        let (events, time) = self.collect(probe);
        let calls = events.len() as u64;
        if let Some(schedule) = &mut self.schedule {
            let skipped = probe.skipped();
            schedule.charge(
                calls + skipped - std::mem::replace(&mut self.charged, skipped),
                now,
            );
        }
        if self.violation.is_some() {
            return Next::OnCall;
        }
        if self.window.is_none() {
            return self.end_rest(probe, now);
        }
        let settled = self.examine(probe, events, time, eager);
        if self.violation.is_some() {
            self.stop_watching(probe);
            return Next::OnCall;
        }

        let mut limits = limits(self.horizon, self.schedule.is_some());
        let mut pause = if calls > BACKLOG as u64 / 4 {
            Duration::ZERO
        } else {
            PAUSE
        };
        if let (Some(schedule), Some(window)) = (&self.schedule, &self.window)
            && !schedule.admits(now)
        {
            let drained = window.fresh == 0 && window.sum(|lane| lane.inside() as u64) == 0;
            if drained || !schedule.waits(window.waits_for_stack(), now) {
                let rested = schedule.paid_at();
                self.stop_watching(probe);
                return Next::At(rested);
            }
            (limits.puts, pause) = (ALWAYS, SHORT_PAUSE);
        }
        probe.set_limits(limits);
        match calls {
            0 if settled && limits.puts != ALWAYS => Next::OnCall,
            0 => Next::At(now + PAUSE),
            _ => Next::At(now + pause),
        }
    }

    /// Empties the seats that are free, and returns their events with the time before it began.
    fn collect(&mut self, probe: &Probe) -> (Vec<Event>, i64) {
        let time = probe.now();
        let mut events = Vec::new();
        for (seat, collected) in self.collected.iter_mut().enumerate() {
            for _ in 0..TRIES {
                if probe.empty_seat(seat, &mut events) {
                    *collected = time;
                    break;
                }
                spin_loop();
            }
        }
        (events, time)
    }

    /// Returns whether all that was recorded by `time` has now been checked.
    fn examine(&mut self, probe: &Probe, events: Vec<Event>, time: i64, eager: bool) -> bool {
        let Some(window) = &mut self.window else {
            return true;
        };
        let overflow = events
            .into_iter()
            .filter_map(|event| window.enter(event))
            .min();
        window.whole &= !probe.misses_puts();
        let unrecorded = probe.take_gap();
        if unrecorded.is_some() {
            self.horizon = self.collected.iter().copied().fold(time, i64::min);
        }
        let gap = unrecorded.flatten().into_iter().chain(overflow).min();

        // A check costs as much as is held, so it waits until a fair part of that is new.
        let due = 2 * window.fresh >= window.held()
            || window.checked_at.elapsed() >= CHECK_AT_LEAST_EVERY;
        window.settled &= window.fresh == 0;
        if !window.settled && (due || eager || gap.is_some()) {
            self.violation = window.check(gap.map_or(self.horizon, |gap| gap.min(self.horizon)));
            window.settled = self.horizon == time;
        }
        let settled = window.settled && self.horizon == time;
        // Tasks that are buried in a stack would keep all later ones out.
        if gap.is_some() || (window.fresh == 0 && window.held() >= HELD && window.waits_for_stack())
        {
            let blind = window.blind;
            self.close_window();
            self.window = Some(Window::new(probe.fresh_time(), blind, false));
        }
        settled
    }

    fn close_window(&mut self) {
        if let Some(window) = self.window.take() {
            let checked = window.sum(Online::checked);
            self.checked += checked;
            self.left_out += window.refused + window.entered.saturating_sub(checked);
        }
    }

    fn stop_watching(&mut self, probe: &Probe) {
        self.close_window();
        probe.set_watching(false);
        if let Some(subject) = self.subject() {
            subject.unwatch();
        }
    }

    fn end_rest(&mut self, probe: &Probe, now: Instant) -> Next {
        let rested = self.schedule.as_ref().map_or(now, Schedule::paid_at);
        if now < rested {
            return Next::At(rested);
        }
        // Takes that are in flight by now would end the window with a gap at once, so puts are
        // admitted only in the next round.
        self.horizon = probe.now();
        probe.set_limits(Limits {
            puts: ALWAYS,
            ..limits(self.horizon, true)
        });
        probe.set_watching(true);
        let blind = self.subject().map(|subject| subject.watch());
        self.window = Some(Window::new(probe.fresh_time(), blind, false));
        Next::At(now)
    }

    fn subject(&self) -> Option<std::sync::Arc<dyn Subject>> {
        self.subject.as_ref()?.upgrade()
    }
}

fn limits(horizon: i64, samples: bool) -> Limits {
    Limits {
        puts: horizon + if samples { BURST } else { BACKLOG },
        empties: horizon + BACKLOG,
        takes: horizon + 2 * BACKLOG,
    }
}
