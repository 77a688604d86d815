//! The count of tasks made and ended in every stage, read at one instant.
//!
//! Counters that are read one by one can balance while work moves between workers. A snapshot
//! cannot. Its components belong to *lanes*, not to workers, whose number changes on a reload: each
//! thread keeps to one lane, so a lane's lock is seldom contended, and a scan never takes it.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use dittoq_core::snapshot::{RtOpt, Scanner, Snapshot, Updater};

use super::lock;
use crate::metrics::{Histogram, StageReading};

/// Updates take constant time and neither allocate nor pin an epoch.
type Algorithm = RtOpt;

/// The snapshot's memory grows with the square of the number of lanes.
const MAX_LANES: usize = 32;

/// What can be entered about a stage.
#[derive(Clone, Copy)]
pub(super) enum Entry {
    /// A task completed, and its one output went on in its place.
    Passed,
    /// A task completed, and its outputs were entered as `Born`.
    Split,
    /// An output of a task that splits.
    Born,
    /// A task came from the stage itself, or from its dead letters.
    Fed,
    /// A task was dropped, since another with its key was in flight.
    Skipped,
    /// A task left for a server. If it is delivered here, it is `Fed`.
    Stored,
    Dead,
    /// An output or a dead letter has reached the next stage, its stream or its caller.
    Delivered,
    HandedBack,
}

const ENTRIES: usize = Entry::HandedBack as usize + 1;

/// The totals of one stage.
#[derive(Clone, Copy, Default)]
pub(crate) struct Account([u64; ENTRIES]);

impl Account {
    fn total(&self, entry: Entry) -> u64 {
        self.0[entry as usize]
    }

    pub fn completed(&self) -> u64 {
        self.total(Entry::Passed) + self.total(Entry::Split)
    }

    pub fn outputs(&self) -> u64 {
        self.total(Entry::Passed) + self.total(Entry::Born)
    }

    pub fn fed(&self) -> u64 {
        self.total(Entry::Fed)
    }

    pub fn stored(&self) -> u64 {
        self.total(Entry::Stored)
    }

    pub fn skipped(&self) -> u64 {
        self.total(Entry::Skipped)
    }

    pub fn dead(&self) -> u64 {
        self.total(Entry::Dead)
    }

    pub fn handed_back(&self) -> u64 {
        self.total(Entry::HandedBack)
    }

    /// How many outputs and dead letters are on their way.
    pub fn undelivered(&self) -> u64 {
        self.outputs() + self.dead() - self.total(Entry::Delivered)
    }

    /// How many tasks have yet to end, given how many came from upstream.
    pub fn pending(&self, arrived: u64) -> u64 {
        let ended = self.completed() + self.skipped() + self.dead() + self.handed_back();
        arrived + self.fed() - self.stored() - ended
    }
}

struct Lane {
    writer: Mutex<Writer>,
    /// For each stage. Written under the lock, and read without it.
    times: Box<[Times]>,
}

struct Writer {
    updater: Updater<u64, Algorithm>,
    /// This lane's components as last written, and where they begin in the snapshot.
    totals: Box<[u64]>,
    offset: usize,
}

#[derive(Default)]
struct Times {
    queue_wait: Histogram,
    duration: Histogram,
}

pub(super) struct Ledger {
    /// A power of two in number.
    lanes: Box<[CachePadded<Lane>]>,
    scanner: Mutex<Scanner<u64, Algorithm>>,
    stages: usize,
}

impl Ledger {
    pub fn new(stages: usize) -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let lanes = (2 * cores).next_power_of_two().min(MAX_LANES);
        let width = stages * ENTRIES;
        let snapshot = Snapshot::new(vec![0; lanes * width], lanes);
        let lane = |index| Lane {
            writer: Mutex::new(Writer {
                updater: snapshot.updater().expect("there is one for each lane"),
                totals: vec![0; width].into(),
                offset: index * width,
            }),
            times: (0..stages).map(|_| Times::default()).collect(),
        };
        Self {
            lanes: (0..lanes).map(lane).map(CachePadded::new).collect(),
            scanner: Mutex::new(snapshot.scanner().expect("it is the first")),
            stages,
        }
    }

    /// Opens this thread's page for `stage`.
    #[inline]
    pub fn page(&self, stage: usize) -> Page<'_> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static THREAD: usize = THREADS.fetch_add(1, Ordering::Relaxed));
        let lane = &self.lanes[THREAD.with(|thread| *thread) & (self.lanes.len() - 1)];
        Page {
            writer: lock(&lane.writer),
            times: &lane.times[stage],
            stage,
        }
    }

    /// Every stage's totals at one instant.
    pub fn scan(&self) -> Vec<Account> {
        let mut accounts = vec![Account::default(); self.stages];
        let mut scanner = lock(&self.scanner);
        for (index, count) in scanner.scan().iter().enumerate() {
            accounts[index / ENTRIES % self.stages].0[index % ENTRIES] += count;
        }
        accounts
    }

    pub fn add_times(&self, stage: usize, reading: &mut StageReading) {
        for times in self.lanes.iter().map(|lane| &lane.times[stage]) {
            times.queue_wait.add_to(&mut reading.queue_wait);
            times.duration.add_to(&mut reading.task_duration);
        }
    }
}

/// Where one thread writes about one stage.
pub(super) struct Page<'a> {
    writer: MutexGuard<'a, Writer>,
    times: &'a Times,
    stage: usize,
}

impl Page<'_> {
    #[inline]
    pub fn enter(&mut self, entry: Entry, count: usize) {
        let index = self.stage * ENTRIES + entry as usize;
        let writer = &mut *self.writer;
        writer.totals[index] += count as u64;
        (writer.updater).update(writer.offset + index, writer.totals[index]);
    }

    #[inline]
    pub fn time(&mut self, queue_wait: Duration, duration: Duration, tasks: u32) {
        self.times.queue_wait.record(queue_wait, tasks.into());
        self.times.duration.record(duration, tasks.into());
    }
}
