//! The side of an audit that collects events and checks them.
//!
//! Each round empties the probe's seats into the current window, and tells the probe how much more
//! it may record. A window ends at a gap, after a last check up to there, and a new one opens.

use std::sync::Weak;
use std::time::{Duration, Instant};

use dittoq_core::sync::{MODEL, spin_loop};

use super::auditor::Subject;
use super::probe::{ALWAYS, Event, Limits, Probe};
use super::schedule::Schedule;
use super::window::Window;
use super::{Counts, Mode, Recorder, Violation};

/// How many calls may wait to be collected before empty answers are skipped. Puts may go half as
/// far again, so that a receiver that polls cannot crowd them out, and takes twice as far.
const BACKLOG: i64 = if MODEL { 4 } else { 1 << 15 };

/// How many calls a sampling audit admits before it next looks at its schedule.
const BURST: i64 = 1 << 12;

/// How often a seat is tried before its events are left for the next round.
const TRIES: usize = if MODEL { 1 } else { 64 };

/// The time between rounds while calls come thick and fast, and otherwise. Even the short one lets
/// a thread that wants the verdict have the lock.
const SHORT_PAUSE: Duration = Duration::from_micros(200);
const PAUSE: Duration = Duration::from_millis(5);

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
    /// Whether a rest has just ended, so that a flood of calls is likely.
    resuming: bool,
    /// Once a burst has stopped admitting, the time before which all its puts started.
    shut: Option<i64>,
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
    /// The tasks that were still inside when their windows ended.
    given_up: u64,
    pub violation: Option<Violation>,
}

impl Examiner {
    pub fn new(mode: Mode, recorder: Recorder) -> (Self, Probe) {
        let samples = mode == Mode::Sample;
        let probe = Probe::new(recorder, !samples, limits(0, samples));
        probe.set_watching(mode != Mode::Off);
        let examiner = Self {
            subject: None,
            schedule: samples.then(|| Schedule::new(recorder)),
            resuming: false,
            shut: None,
            window: Some(Window::new(0, None, true)),
            collected: vec![0; probe.seats()],
            horizon: 0,
            charged: 0,
            checked: 0,
            left_out: 0,
            given_up: 0,
            violation: None,
        };
        (examiner, probe)
    }

    pub fn counts(&self, probe: &Probe) -> Counts {
        let (checked, left_out) = self.window.as_ref().map_or((0, 0), Window::counts);
        Counts {
            operations: self.checked + checked,
            // Most of what a sample leaves out, it never wanted.
            skipped: match self.schedule {
                Some(_) => self.given_up,
                None => self.left_out + left_out + probe.skipped(),
            },
        }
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
        // Each call that a sample sees beyond its burst lengthens the rest, and adds no task.
        let flood = match self.schedule {
            Some(_) => BURST / 16,
            None => BACKLOG / 4,
        };
        let hurries = std::mem::take(&mut self.resuming) || calls > flood as u64;
        let pause = if hurries { SHORT_PAUSE } else { PAUSE };
        let spent = self.schedule.as_ref().filter(|it| !it.admits(now));
        if spent.is_some() {
            limits.puts = ALWAYS;
        }
        probe.set_limits(limits);
        self.shut = spent.map(|_| self.shut.unwrap_or_else(|| probe.fresh_time()));
        if let (Some(schedule), Some(window)) = (spent, &self.window) {
            let drained = Some(self.horizon) >= self.shut && window.is_drained();
            if drained || !schedule.waits(window.waits_for_stack(), now) {
                let rested = schedule.paid_at();
                self.stop_watching(probe);
                return Next::At(rested);
            }
        }
        if calls == 0 && settled && limits.puts != ALWAYS {
            return Next::OnCall;
        }
        Next::At(Instant::now() + pause)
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
        if probe.misses_puts() {
            window.miss_puts();
        }
        let unrecorded = probe.take_gap();
        if unrecorded.is_some() {
            self.horizon = self.collected.iter().copied().fold(time, i64::min);
        }
        let gap = unrecorded.flatten().into_iter().chain(overflow).min();

        if !window.is_settled() && (eager || gap.is_some() || window.is_due()) {
            let horizon = gap.map_or(self.horizon, |gap| gap.min(self.horizon));
            self.violation = window.check(horizon);
        }
        let settled = window.is_settled() && self.horizon == time;
        if gap.is_some() || window.is_clogged() {
            let blind = window.blind;
            self.close_window();
            self.window = Some(Window::new(probe.fresh_time(), blind, false));
        }
        settled
    }

    fn close_window(&mut self) {
        if let Some(window) = self.window.take() {
            self.given_up += window.inside() as u64;
            let (checked, left_out) = window.close();
            self.checked += checked;
            self.left_out += left_out;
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
        (self.resuming, self.shut) = (true, None);
        Next::At(now)
    }

    fn subject(&self) -> Option<std::sync::Arc<dyn Subject>> {
        self.subject.as_ref()?.upgrade()
    }
}

fn limits(horizon: i64, samples: bool) -> Limits {
    Limits {
        puts: horizon + if samples { BURST } else { BACKLOG * 3 / 2 },
        empties: horizon + BACKLOG,
        takes: horizon + 2 * BACKLOG,
    }
}
