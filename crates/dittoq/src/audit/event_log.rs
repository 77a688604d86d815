//! The log in which puts and takes record themselves, and from which the checker collects them.
//! No put or take ever waits for it.
//!
//! Times in the log come from the audit's recorder, and not from a clock. An *empty take* is a take
//! that found no task.
//!
//! # Invariant
//! It is always safe to leave out a put or an empty take. It is not safe to leave out a take that
//! got a task, because that task would seem lost. Such an unrecorded take is called a *gap*. Before
//! the checker assumes that it has seen every take that started before some time, it must learn of
//! every gap before that time. Two rules ensure this.
//!
//! - The log is split into *shards*, each with a lock that is only ever tried. A recorded call
//!   holds one shard from before it reads its start time until it has added its event there. So a
//!   thread that reads the time and then locks each shard in turn has seen every recorded call that
//!   started earlier. A busy thread could be holding its shard whenever the checker tries it, so
//!   later calls avoid a shard that the checker has failed to lock.
//! - A take that holds no shard sets its receiver's [`UnrecordedTakeFlag`], takes, reports a gap if
//!   the audit is recording by then, and clears the flag. A later call that finds the task gone
//!   happens after the flag was set. So if the checker has seen that later call, and then reads the
//!   flags and the gap in this order, it finds either the flag or the gap. The flag needs no fence,
//!   which keeps a suspended audit cheap.

use std::ops::Range;
use std::sync::{Arc, PoisonError, TryLockError};

use crossbeam_utils::CachePadded;
use dittoq_check::{AlgorithmW, Counter};
use dittoq_core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use dittoq_core::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use dittoq_core::sync::{MODEL, Mutex, MutexGuard};
use slab::Slab;

use super::contract::Contract;
use super::settings::Recorder;

/// A time before all others. A gap has it if its start is unknown, and a cutoff has it if no call
/// is to be recorded.
pub(super) const EARLIEST_TIME: i64 = i64::MIN;

/// The value of `EventLog::earliest_gap` while there is no gap.
const NO_GAP: i64 = i64::MAX;

/// One recorded call. A batch is one event, and an empty take is an event with no ids.
pub(super) struct Event {
    pub contract: Contract,
    pub shard: u32,
    pub is_put: bool,
    pub ids: Range<u64>,
    pub start: i64,
    pub end: i64,
}

/// For each kind of call, the start time from which it is no longer recorded. Every recorded call
/// advances the time by one, so the cutoffs also bound how many events the log can hold.
#[derive(Clone, Copy)]
pub(super) struct Cutoffs {
    pub puts: i64,
    pub empty_takes: i64,
    pub takes: i64,
}

/// What the checker can know about the gaps since it last collected one.
#[derive(Clone, Copy)]
pub(super) enum Gap {
    /// A take that holds no shard is in flight, and may yet report a gap.
    Unknown,
    /// There has been no gap.
    Absent,
    /// The earliest unrecorded take started at this time.
    At(i64),
}

/// A receiver's flag, which is set while that receiver is in a take that holds no shard.
pub(super) type UnrecordedTakeFlag = Arc<CachePadded<AtomicBool>>;

struct Shard {
    events: Mutex<Vec<Event>>,
    /// Whether a call held this shard when the checker last tried it. This is only a hint, so it is
    /// a plain atomic that the model checker does not see.
    was_busy: std::sync::atomic::AtomicBool,
}

impl Shard {
    fn new() -> CachePadded<Self> {
        CachePadded::new(Self {
            events: Mutex::new(Vec::new()),
            was_busy: false.into(),
        })
    }
}

/// A shard that a call has locked, with the start time of that call.
pub(super) struct ShardGuard<'a> {
    events: MutexGuard<'a, Vec<Event>>,
    index: usize,
    pub start: i64,
}

pub(super) struct EventLog {
    /// The source of times. It has one process for each shard, and a last one for the checker.
    recorder: Box<dyn dittoq_check::Recorder>,
    shards: Box<[CachePadded<Shard>]>,
    flags: std::sync::Mutex<Slab<UnrecordedTakeFlag>>,
    is_recording: AtomicBool,
    /// Whether every put is meant to be recorded, so that one that is left out counts as skipped.
    pub wants_every_put: bool,
    put_cutoff: AtomicI64,
    empty_take_cutoff: AtomicI64,
    take_cutoff: AtomicI64,
    /// This is set before the first put is left out.
    has_unrecorded_puts: AtomicBool,
    /// The earliest start of a take that went unrecorded.
    earliest_gap: CachePadded<AtomicI64>,
    skipped: CachePadded<AtomicU64>,
}

impl EventLog {
    pub fn new(recorder: Recorder, wants_every_put: bool, cutoffs: Cutoffs) -> Self {
        // A thread keeps its shard while it is descheduled, so there are more shards than cores.
        // The snapshot recorder gets fewer, because each of its scans reads them all.
        let shards = match recorder {
            _ if MODEL => 1,
            Recorder::Counter => (4 * cores()).max(64),
            Recorder::AlgorithmW => (2 * cores()).max(16),
        };
        Self {
            recorder: match recorder {
                Recorder::Counter => Box::new(Counter::new(shards + 1)),
                Recorder::AlgorithmW => Box::new(AlgorithmW::new(shards + 1)),
            },
            shards: (0..shards).map(|_| Shard::new()).collect(),
            flags: std::sync::Mutex::default(),
            is_recording: AtomicBool::new(false),
            wants_every_put,
            put_cutoff: AtomicI64::new(cutoffs.puts),
            empty_take_cutoff: AtomicI64::new(cutoffs.empty_takes),
            take_cutoff: AtomicI64::new(cutoffs.takes),
            has_unrecorded_puts: AtomicBool::new(!wants_every_put),
            earliest_gap: CachePadded::new(AtomicI64::new(NO_GAP)),
            skipped: CachePadded::new(AtomicU64::new(0)),
        }
    }

    pub fn has_unrecorded_puts(&self) -> bool {
        // A thread that has seen the take of an unrecorded task happens after the store.
        self.has_unrecorded_puts.load(Relaxed)
    }

    /// Locks the list of the receivers' flags.
    pub fn flags(&self) -> std::sync::MutexGuard<'_, Slab<UnrecordedTakeFlag>> {
        self.flags.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn try_lock_shard(&self, index: usize) -> Option<MutexGuard<'_, Vec<Event>>> {
        match self.shards[index].events.try_lock() {
            Ok(events) => Some(events),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }
}

/// The methods for puts and takes.
impl EventLog {
    #[inline]
    pub fn is_recording(&self) -> bool {
        self.is_recording.load(Relaxed)
    }

    #[inline]
    pub fn put_cutoff(&self) -> i64 {
        self.put_cutoff.load(Relaxed)
    }

    /// Returns the cutoff for a take that got `ids`.
    #[inline]
    pub fn take_cutoff(&self, ids: &Range<u64>) -> i64 {
        let cutoff = if ids.is_empty() {
            &self.empty_take_cutoff
        } else {
            &self.take_cutoff
        };
        cutoff.load(Relaxed)
    }

    /// Locks a free shard, the thread's preferred one if possible, and then reads the start time.
    pub fn try_lock_any_shard(&self) -> Option<ShardGuard<'_>> {
        let preferred = thread_number() % self.shards.len();
        let all = (preferred..self.shards.len()).chain(0..preferred);
        let was_free = |&index: &usize| !self.shards[index].was_busy.load(Relaxed);
        all.clone().filter(was_free).chain(all).find_map(|index| {
            Some(ShardGuard {
                events: self.try_lock_shard(index)?,
                start: self.recorder.start(index),
                index,
            })
        })
    }

    /// Reads the end time of the call that holds `shard`, and adds its event there.
    #[inline]
    pub fn append(
        &self,
        shard: &mut ShardGuard<'_>,
        contract: Contract,
        is_put: bool,
        ids: Range<u64>,
    ) {
        shard.events.push(Event {
            contract,
            shard: shard.index as u32,
            is_put,
            ids,
            start: shard.start,
            end: self.recorder.end(shard.index),
        });
    }

    /// Counts a call that was not recorded: once for each of its tasks, or once if it had none.
    #[inline]
    pub fn count_skipped(&self, ids: &Range<u64>) {
        self.skipped
            .fetch_add((ids.end - ids.start).max(1), Relaxed);
    }

    #[inline]
    pub fn report_unrecorded_put(&self) {
        if !self.has_unrecorded_puts() {
            self.has_unrecorded_puts.store(true, Relaxed);
        }
    }

    /// Reports that a call that started at `start` went unrecorded, and may have taken a task.
    #[inline]
    pub fn report_gap(&self, start: i64) {
        // This releases the take to the swap in `collect_gap`, so that the checker's next
        // subhistory starts after the take.
        self.earliest_gap.fetch_min(start, AcqRel);
    }
}

/// The methods for the checker.
impl EventLog {
    pub fn shard_count(&self) -> usize {
        self.shards.len()
    }

    /// Reads the time.
    pub fn now(&self) -> i64 {
        self.recorder.start(self.shards.len())
    }

    /// Advances the time and returns it. Any call that starts at the returned time or later happens
    /// after this one.
    pub fn advance_time(&self) -> i64 {
        self.recorder.end(self.shards.len()) + 1
    }

    pub fn set_recording(&self, is_recording: bool) {
        // The call of `advance_time` that follows publishes this store.
        self.is_recording.store(is_recording, Relaxed);
    }

    pub fn set_cutoffs(&self, cutoffs: Cutoffs) {
        self.put_cutoff.store(cutoffs.puts, Relaxed);
        self.empty_take_cutoff.store(cutoffs.empty_takes, Relaxed);
        self.take_cutoff.store(cutoffs.takes, Relaxed);
    }

    /// Moves the events of a shard to `events`. Returns false if a call is holding that shard.
    pub fn drain_shard(&self, index: usize, events: &mut Vec<Event>) -> bool {
        let drained = (self.try_lock_shard(index)).map(|mut shard| std::mem::take(&mut *shard));
        let was_busy = drained.is_none();
        self.shards[index].was_busy.store(was_busy, Relaxed);
        if let Some(drained) = drained {
            events.extend(drained);
        }
        !was_busy
    }

    /// Returns the earliest gap and forgets it, unless the answer is [`Gap::Unknown`].
    pub fn collect_gap(&self) -> Gap {
        // This acquires from the store that clears a flag, and so sees the gap reported before it.
        if self.flags().iter().any(|(_, flag)| flag.load(Acquire)) {
            return Gap::Unknown;
        }
        match self.earliest_gap.swap(NO_GAP, AcqRel) {
            NO_GAP => Gap::Absent,
            start => Gap::At(start),
        }
    }

    /// Returns how many operations have been counted as skipped.
    pub fn skipped(&self) -> u64 {
        self.skipped.load(Relaxed)
    }
}

fn cores() -> usize {
    static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// Returns a number that is unique to this thread, so that threads prefer different shards.
fn thread_number() -> usize {
    static THREADS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    thread_local!(static NUMBER: usize = THREADS.fetch_add(1, Relaxed));
    NUMBER.with(|number| *number)
}
