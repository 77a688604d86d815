//! The part of an audit that collects events from the log and checks them.
//!
//! The checker works in *rounds*. Each round moves the log's events into the current subhistory,
//! checks that if a check is due, and tells the log how much more it may record. A gap, which is a
//! take that went unrecorded, ends the subhistory after a last check up to that point. A new
//! subhistory then begins.
//!
//! A sampling audit alternates between *bursts*, in which it records, and periods in which it is
//! *suspended*. Its [`SamplingBudget`] decides how long each lasts.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dittoq_core::sync::{MODEL, spin_loop};

use super::event_log::{Cutoffs, EARLIEST_TIME, Event, EventLog, Gap};
use super::fast_path::FastPath;
use super::sampling::SamplingBudget;
use super::settings::{Mode, Recorder};
use super::subhistory::Subhistory;
use super::verdict::{Counts, Violation};

/// How many calls may wait in the log before empty takes are skipped. Puts are recorded up to one
/// and a half times this number, so that a receiver that polls cannot crowd them out. Other takes
/// are recorded up to twice this number.
const MAX_BACKLOG: i64 = if MODEL { 4 } else { 1 << 15 };

/// How many calls a sampling audit records before a round must allow it to record more puts.
const MAX_SAMPLE_BACKLOG: i64 = 1 << 12;

/// How often a round tries to lock a shard before it leaves that shard for the next round.
const LOCK_ATTEMPTS: usize = if MODEL { 1 } else { 64 };

/// The time between rounds under heavy traffic. It is not zero, so that a thread that wants the
/// verdict can get the checker's lock.
const BUSY_ROUND_INTERVAL: Duration = Duration::from_micros(200);

/// The time between rounds under light traffic.
const ROUND_INTERVAL: Duration = Duration::from_millis(5);

/// When the checker needs its next round.
pub(super) enum NextRound {
    At(Instant),
    /// No round is needed until another call is recorded.
    AfterNextCall,
}

pub(super) struct LogChecker {
    pub channel: Option<Weak<dyn FastPath>>,
    /// This is present if the audit samples.
    budget: Option<SamplingBudget>,
    /// Whether a suspension has just ended, which makes heavy traffic likely.
    has_just_resumed: bool,
    /// Once a burst has stopped recording puts, this is a time before which all its puts started.
    puts_stopped_at: Option<i64>,
    /// This is absent while the audit is suspended, and after a violation.
    subhistory: Option<Subhistory>,
    /// For each shard, all calls that started before this time have been collected.
    collected_until: Vec<i64>,
    /// Every take that started before this time has been collected, or is known as a gap.
    horizon: i64,
    /// How many of the log's skipped operations have been charged to the budget.
    skipped_charged: u64,
    /// The sum of the counts of the subhistories that have ended.
    ended: Counts,
    /// How many tasks had not been taken when their subhistories ended.
    abandoned_tasks: u64,
    pub violation: Option<Violation>,
}

impl LogChecker {
    /// Creates a checker, and the log that it reads.
    pub fn new(mode: Mode, recorder: Recorder) -> (Self, EventLog) {
        let is_sampling = mode == Mode::Sample;
        let log = EventLog::new(recorder, !is_sampling, cutoffs(0, is_sampling));
        log.set_recording(mode != Mode::Off);
        let checker = Self {
            channel: None,
            budget: is_sampling.then(|| SamplingBudget::new(recorder)),
            has_just_resumed: false,
            puts_stopped_at: None,
            subhistory: Some(Subhistory::from_the_start()),
            collected_until: vec![0; log.shard_count()],
            horizon: 0,
            skipped_charged: 0,
            ended: Counts::default(),
            abandoned_tasks: 0,
            violation: None,
        };
        (checker, log)
    }

    pub fn counts(&self, log: &EventLog) -> Counts {
        let current = (self.subhistory.as_ref()).map_or_else(Counts::default, Subhistory::counts);
        Counts {
            operations: self.ended.operations + current.operations,
            skipped: match self.budget {
                // A sample leaves out most operations on purpose, and those are not counted.
                Some(_) => self.abandoned_tasks,
                None => self.ended.skipped + current.skipped + log.skipped(),
            },
        }
    }

    /// Collects what was recorded, and checks it if a check is due or `force_check` is set.
    pub fn run_round(&mut self, log: &EventLog, force_check: bool) -> NextRound {
        let now = Instant::now();
        let (events, time) = self.collect(log);
        let calls = events.len() as u64;
        if let Some(budget) = &mut self.budget {
            let skipped = log.skipped();
            budget.charge(calls + skipped - self.skipped_charged, now);
            self.skipped_charged = skipped;
        }
        if self.violation.is_some() {
            return NextRound::AfterNextCall;
        }
        if self.subhistory.is_none() {
            return self.resume_if_due(log, now);
        }
        let is_fully_checked = self.add_and_check(log, events, time, force_check);
        if self.violation.is_some() {
            self.stop_recording(log);
            return NextRound::AfterNextCall;
        }

        let interval = self.next_interval(calls);
        let exhausted = self.budget.as_ref().filter(|it| !it.allows_puts(now));
        let mut cutoffs = cutoffs(self.horizon, self.budget.is_some());
        if exhausted.is_some() {
            cutoffs.puts = EARLIEST_TIME;
        }
        log.set_cutoffs(cutoffs);
        self.puts_stopped_at =
            exhausted.map(|_| self.puts_stopped_at.unwrap_or_else(|| log.advance_time()));
        // A burst ends when all its tasks have been taken, or when waiting for them costs too much.
        if let (Some(budget), Some(subhistory)) = (exhausted, &self.subhistory) {
            let is_drained = Some(self.horizon) >= self.puts_stopped_at && subhistory.is_drained();
            if is_drained || !budget.allows_waiting(subhistory.has_tasks_in_a_stack(), now) {
                let resume_at = budget.repaid_at();
                self.stop_recording(log);
                return NextRound::At(resume_at);
            }
        }
        if calls == 0 && is_fully_checked && cutoffs.puts != EARLIEST_TIME {
            return NextRound::AfterNextCall;
        }
        NextRound::At(Instant::now() + interval)
    }

    /// Returns how long to wait after a round that collected this many calls.
    fn next_interval(&mut self, calls: u64) -> Duration {
        // A sample hurries sooner. Each call that it sees after it has stopped recording puts makes
        // the suspension longer, and adds no task to the sample.
        let heavy_traffic = match self.budget {
            Some(_) => MAX_SAMPLE_BACKLOG / 16,
            None => MAX_BACKLOG / 4,
        };
        if std::mem::take(&mut self.has_just_resumed) || calls > heavy_traffic as u64 {
            BUSY_ROUND_INTERVAL
        } else {
            ROUND_INTERVAL
        }
    }

    /// Drains the shards that no call holds. Returns their events, and the time just before.
    fn collect(&mut self, log: &EventLog) -> (Vec<Event>, i64) {
        let time = log.now();
        let mut events = Vec::new();
        for (shard, collected_until) in self.collected_until.iter_mut().enumerate() {
            for _ in 0..LOCK_ATTEMPTS {
                if log.drain_shard(shard, &mut events) {
                    *collected_until = time;
                    break;
                }
                spin_loop();
            }
        }
        (events, time)
    }

    /// Adds `events` to the subhistory, checks it if there is reason to, and begins a new one after
    /// a gap. Returns whether all that was recorded by `time` has now been checked.
    fn add_and_check(
        &mut self,
        log: &EventLog,
        events: Vec<Event>,
        time: i64,
        force_check: bool,
    ) -> bool {
        let Some(subhistory) = &mut self.subhistory else {
            return true;
        };
        // A take that does not fit in the subhistory is a gap, like one that was never recorded.
        let mut gap = (events.into_iter())
            .filter_map(|event| subhistory.add(event))
            .min();
        if log.has_unrecorded_puts() {
            subhistory.allow_unrecorded_puts();
        }
        let gap_in_log = log.collect_gap();
        if !matches!(gap_in_log, Gap::Unknown) {
            self.horizon = self.collected_until.iter().copied().fold(time, i64::min);
        }
        if let Gap::At(start) = gap_in_log {
            gap = Some(gap.map_or(start, |gap| gap.min(start)));
        }

        if !subhistory.is_fully_checked()
            && (force_check || gap.is_some() || subhistory.is_check_due())
        {
            let horizon = gap.map_or(self.horizon, |gap| gap.min(self.horizon));
            self.violation = subhistory.check(horizon);
        }
        let is_fully_checked = subhistory.is_fully_checked() && self.horizon == time;
        if gap.is_some() || subhistory.is_filled_by_a_stack() {
            let unseen = subhistory.unseen;
            self.end_subhistory();
            self.subhistory = Some(Subhistory::starting_at(log.advance_time(), unseen));
        }
        is_fully_checked
    }

    fn end_subhistory(&mut self) {
        if let Some(subhistory) = self.subhistory.take() {
            self.abandoned_tasks += subhistory.untaken_tasks() as u64;
            let counts = subhistory.into_final_counts();
            self.ended.operations += counts.operations;
            self.ended.skipped += counts.skipped;
        }
    }

    fn stop_recording(&mut self, log: &EventLog) {
        self.end_subhistory();
        log.set_recording(false);
        if let Some(channel) = self.channel() {
            channel.enable_fast_path();
        }
    }

    /// Begins the next burst of a suspended audit, if its budget allows that by now.
    fn resume_if_due(&mut self, log: &EventLog, now: Instant) -> NextRound {
        let resume_at = self.budget.as_ref().map_or(now, SamplingBudget::repaid_at);
        if now < resume_at {
            return NextRound::At(resume_at);
        }
        // Takes that are already in flight would end the subhistory with a gap at once, so puts are
        // recorded only from the next round on.
        self.horizon = log.now();
        log.set_cutoffs(Cutoffs {
            puts: EARLIEST_TIME,
            ..cutoffs(self.horizon, true)
        });
        log.set_recording(true);
        let unseen = self.channel().map(|channel| channel.disable_fast_path());
        self.subhistory = Some(Subhistory::starting_at(log.advance_time(), unseen));
        self.has_just_resumed = true;
        self.puts_stopped_at = None;
        NextRound::At(now)
    }

    fn channel(&self) -> Option<Arc<dyn FastPath>> {
        self.channel.as_ref()?.upgrade()
    }
}

/// Returns the cutoffs that keep the log's backlog within its bounds.
fn cutoffs(horizon: i64, is_sampling: bool) -> Cutoffs {
    let put_backlog = if is_sampling {
        MAX_SAMPLE_BACKLOG
    } else {
        MAX_BACKLOG * 3 / 2
    };
    Cutoffs {
        puts: horizon + put_backlog,
        empty_takes: horizon + MAX_BACKLOG,
        takes: horizon + 2 * MAX_BACKLOG,
    }
}
