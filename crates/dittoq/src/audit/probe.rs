//! The side of an audit that runs inside puts and takes. It never waits.
//!
//! # Invariant
//! Leaving out a put, or an empty answer, is always safe. Leaving out a take is not: its task
//! would seem lost. So before the examiner trusts that it has seen every take which started before
//! some time, it must learn of each one that went unrecorded.
//!
//! - A recorded call holds a *seat*, a lock that it only ever tries, from before it reads its start
//!   until it has left its event there. Whoever reads the time and then gets hold of each seat has
//!   therefore seen every recorded call that started earlier. A busy thread may be in its seat
//!   whenever the examiner comes, so later calls avoid a seat that the examiner has missed.
//! - A take that has no seat sets its receiver's *mark*, takes, declares a *gap* if the audit is
//!   watching by then, and clears the mark. A later call that finds the task gone happens after the
//!   mark was set. So an examiner who has seen that call, and then reads the marks and the gap in
//!   this order, finds one of the two. The mark needs no fence, which keeps a resting audit cheap.

use std::ops::Range;
use std::sync::{Arc, PoisonError, TryLockError};

use crossbeam_utils::CachePadded;
use dittoq_check::{AlgorithmW, Counter};
use dittoq_core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use dittoq_core::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use dittoq_core::sync::{MODEL, Mutex, MutexGuard};
use slab::Slab;

use super::Recorder;
use super::auditor::{Auditor, Contract};

/// The time before all others: of a gap whose start is unknown, or of a limit that admits nothing.
pub(super) const ALWAYS: i64 = i64::MIN;

/// The time of the gap when there is none.
const NO_GAP: i64 = i64::MAX;

/// One recorded call. A batch is one event, and an empty answer is a take of no ids.
pub(super) struct Event {
    pub contract: Contract,
    pub seat: u32,
    pub is_put: bool,
    pub ids: Range<u64>,
    pub start: i64,
    pub end: i64,
}

/// The start times from which calls go unrecorded. Each recorded call moves time on by one, so
/// they also bound how many events can be waiting.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub puts: i64,
    pub empties: i64,
    pub takes: i64,
}

type Mark = Arc<CachePadded<AtomicBool>>;

struct Seat {
    events: Mutex<Vec<Event>>,
    /// Whether the examiner's last try found a call here. Only a hint, so no model needs to see it.
    missed: std::sync::atomic::AtomicBool,
}

impl Seat {
    fn new() -> CachePadded<Self> {
        CachePadded::new(Self {
            events: Mutex::new(Vec::new()),
            missed: false.into(),
        })
    }
}

pub(super) struct Probe {
    /// It has a process for each seat, and a last one for the examiner.
    recorder: Box<dyn dittoq_check::Recorder>,
    seats: Box<[CachePadded<Seat>]>,
    marks: std::sync::Mutex<Slab<Mark>>,
    watching: AtomicBool,
    /// Whether a put that is left out was meant to be recorded, and so counts as skipped.
    wants_every_put: bool,
    puts_until: AtomicI64,
    empties_until: AtomicI64,
    takes_until: AtomicI64,
    /// Set before the first put is left out.
    misses_puts: AtomicBool,
    /// The earliest start of a take that went unrecorded.
    gap: CachePadded<AtomicI64>,
    skipped: CachePadded<AtomicU64>,
}

impl Probe {
    pub fn new(recorder: Recorder, wants_every_put: bool, limits: Limits) -> Self {
        // A thread keeps its seat while it is descheduled, so there are more seats than cores.
        // Algorithm W pays for each of them in every scan.
        let seats = match recorder {
            _ if MODEL => 1,
            Recorder::Counter => (4 * cores()).max(64),
            Recorder::AlgorithmW => (2 * cores()).max(16),
        };
        Self {
            recorder: match recorder {
                Recorder::Counter => Box::new(Counter::new(seats + 1)),
                Recorder::AlgorithmW => Box::new(AlgorithmW::new(seats + 1)),
            },
            seats: (0..seats).map(|_| Seat::new()).collect(),
            marks: std::sync::Mutex::default(),
            watching: AtomicBool::new(false),
            wants_every_put,
            puts_until: AtomicI64::new(limits.puts),
            empties_until: AtomicI64::new(limits.empties),
            takes_until: AtomicI64::new(limits.takes),
            misses_puts: AtomicBool::new(!wants_every_put),
            gap: CachePadded::new(AtomicI64::new(NO_GAP)),
            skipped: CachePadded::new(AtomicU64::new(0)),
        }
    }

    pub fn seats(&self) -> usize {
        self.seats.len()
    }

    /// The examiner's reading of the time.
    pub fn now(&self) -> i64 {
        self.recorder.start(self.seats.len())
    }

    /// A time such that calls which start at it or later happen after this one.
    pub fn fresh_time(&self) -> i64 {
        self.recorder.end(self.seats.len()) + 1
    }

    pub fn set_watching(&self, watching: bool) {
        // Published by the `fresh_time` that follows.
        self.watching.store(watching, Relaxed);
    }

    pub fn set_limits(&self, limits: Limits) {
        self.puts_until.store(limits.puts, Relaxed);
        self.empties_until.store(limits.empties, Relaxed);
        self.takes_until.store(limits.takes, Relaxed);
    }

    /// Moves a seat's events out, unless a call is in it.
    pub fn empty_seat(&self, seat: usize, events: &mut Vec<Event>) -> bool {
        let found = self.try_seat(seat).map(|mut own| std::mem::take(&mut *own));
        self.seats[seat].missed.store(found.is_none(), Relaxed);
        found.map(|found| events.extend(found)).is_some()
    }

    /// The start of the earliest unrecorded take since the last answer, or `Some(None)` if there
    /// was none. `None` while such a take is in flight.
    pub fn take_gap(&self) -> Option<Option<i64>> {
        // Acquires from the store that clears a mark, and so sees the gap declared before it.
        if self.marks().iter().any(|(_, mark)| mark.load(Acquire)) {
            return None;
        }
        Some(Some(self.gap.swap(NO_GAP, AcqRel)).filter(|&gap| gap != NO_GAP))
    }

    pub fn misses_puts(&self) -> bool {
        // Whoever has seen a take of such a task happens after the store.
        self.misses_puts.load(Relaxed)
    }

    pub fn skipped(&self) -> u64 {
        self.skipped.load(Relaxed)
    }

    fn marks(&self) -> std::sync::MutexGuard<'_, Slab<Mark>> {
        self.marks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn try_seat(&self, seat: usize) -> Option<MutexGuard<'_, Vec<Event>>> {
        match self.seats[seat].events.try_lock() {
            Ok(events) => Some(events),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    /// Takes any free seat, the thread's usual one if it can.
    fn sit(&self) -> Option<Seated<'_>> {
        let usual = usual_seat() % self.seats.len();
        let seats = (usual..self.seats.len()).chain(0..usual);
        let is_welcome = |&seat: &usize| !self.seats[seat].missed.load(Relaxed);
        let welcome = seats.clone().filter(is_welcome);
        welcome.chain(seats).find_map(|seat| {
            Some(Seated {
                events: self.try_seat(seat)?,
                start: self.recorder.start(seat),
                seat,
            })
        })
    }

    fn skip(&self, ids: &Range<u64>) {
        self.skipped
            .fetch_add((ids.end - ids.start).max(1), Relaxed);
    }

    fn declare_gap(&self, start: i64) {
        // Releases the take to the examiner, whose next window then starts after it.
        self.gap.fetch_min(start, AcqRel);
    }
}

fn cores() -> usize {
    static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

fn usual_seat() -> usize {
    static THREADS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    thread_local!(static SEAT: usize = THREADS.fetch_add(1, Relaxed));
    SEAT.with(|seat| *seat)
}

struct Seated<'a> {
    events: MutexGuard<'a, Vec<Event>>,
    seat: usize,
    start: i64,
}

/// One receiver's link to the auditor.
pub(crate) struct Tap {
    auditor: Arc<Auditor>,
    mark: Mark,
    key: usize,
}

impl Tap {
    pub fn new(auditor: &Arc<Auditor>) -> Self {
        let mark = Arc::new(CachePadded::new(AtomicBool::new(false)));
        Self {
            key: auditor.probe.marks().insert(Arc::clone(&mark)),
            auditor: Arc::clone(auditor),
            mark,
        }
    }

    #[inline]
    pub fn begin_take(&mut self) -> Call<'_> {
        let probe = &self.auditor.probe;
        let seated = probe.watching.load(Relaxed).then(|| probe.sit()).flatten();
        if seated.is_none() {
            self.mark.store(true, Relaxed);
        }
        Call {
            auditor: &self.auditor,
            mark: seated.is_none().then_some(&self.mark),
            seated,
            answered: false,
        }
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.auditor.probe.marks().remove(self.key);
    }
}

impl Auditor {
    /// `None` if the put is neither recorded nor counted.
    #[inline]
    pub(crate) fn begin_put(self: &Arc<Self>) -> Option<Call<'_>> {
        let probe = &self.probe;
        let wanted = probe.wants_every_put || probe.puts_until.load(Relaxed) != ALWAYS;
        (wanted && probe.watching.load(Relaxed)).then(|| self.seat_put())?
    }

    fn seat_put(self: &Arc<Self>) -> Option<Call<'_>> {
        let probe = &self.probe;
        let seated = probe
            .sit()
            .filter(|it| it.start < probe.puts_until.load(Relaxed));
        if seated.is_none() && !probe.misses_puts() {
            probe.misses_puts.store(true, Relaxed);
        }
        (seated.is_some() || probe.wants_every_put).then(|| Call {
            auditor: self,
            seated,
            mark: None,
            answered: false,
        })
    }
}

/// One try at a put or a take. Dropping it unanswered says that the try had no effect, unless the
/// thread is panicking.
pub(crate) struct Call<'a> {
    auditor: &'a Arc<Auditor>,
    seated: Option<Seated<'a>>,
    /// The mark that a take with no seat has set.
    mark: Option<&'a Mark>,
    answered: bool,
}

impl Call<'_> {
    pub fn put(mut self, contract: Contract, ids: Range<u64>) {
        self.answered = true;
        self.record(contract, true, ids);
    }

    /// A take of no ids is an empty answer.
    #[inline]
    pub fn took(mut self, contract: Contract, ids: Range<u64>) {
        self.answered = true;
        // A take that got an admitted task happens after the audit began to watch, and sees that.
        if self.seated.is_some() || self.auditor.probe.watching.load(Relaxed) {
            self.record_take(contract, ids);
        }
    }

    fn record_take(&mut self, contract: Contract, ids: Range<u64>) {
        let probe = &self.auditor.probe;
        let limit = if ids.is_empty() {
            &probe.empties_until
        } else {
            &probe.takes_until
        };
        let start = self.start();
        if self.seated.is_some() && start < limit.load(Relaxed) {
            return self.record(contract, false, ids);
        }
        probe.skip(&ids);
        if !ids.is_empty() {
            probe.declare_gap(start);
        }
        self.auditor.rouse();
    }

    fn record(&mut self, contract: Contract, is_put: bool, ids: Range<u64>) {
        let probe = &self.auditor.probe;
        match &mut self.seated {
            Some(Seated {
                events,
                seat,
                start,
            }) => events.push(Event {
                contract,
                seat: *seat as u32,
                is_put,
                ids,
                start: *start,
                end: probe.recorder.end(*seat),
            }),
            None => probe.skip(&ids),
        }
        self.auditor.rouse();
    }

    fn start(&self) -> i64 {
        self.seated.as_ref().map_or(ALWAYS, |seated| seated.start)
    }

    /// A task's `Clone` or `Drop` cut the call short, and nobody knows whether it took effect.
    #[cold]
    fn abandon(&self) {
        if std::thread::panicking() {
            self.auditor.probe.declare_gap(self.start());
            self.auditor.rouse();
        }
    }
}

impl Drop for Call<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.answered {
            self.abandon();
        }
        if let Some(mark) = self.mark {
            mark.store(false, Release);
        }
    }
}
