//! The whole contract: stress runs are recorded, and the checker judges them.

use std::collections::HashSet;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use dittoq_check::{Access, Counter, Model, Monitor, Verdict, check};
use dittoq_core::Collection;

use crate::kinds::Kind;

on_every_kind!(
    plain_tasks_keep_the_contract,
    owning_tasks_keep_the_contract
);
on_kind!(
    set_array,
    SetArray,
    plain_tasks_keep_the_contract,
    owning_tasks_keep_the_contract
);
on_kind!(
    work_stealing,
    WorkStealing,
    plain_tasks_keep_the_contract,
    owning_tasks_keep_the_contract
);

const THREADS: u64 = 4;
const CALLS: u64 = 1500;

/// Far more rounds than any test needs on a machine that runs its threads at all fairly.
pub const MAX_ROUNDS: u64 = 500;

pub type History = Vec<Access<u64>>;

pub trait Task: Clone + Send + Sync + 'static {
    fn new(id: u64) -> Self;
    fn id(&self) -> u64;
}

/// Plain data. Its `clone` runs inside a take, and now and then lets other calls overtake that.
pub struct Plain(u64);

impl Clone for Plain {
    fn clone(&self) -> Self {
        if self.0.is_multiple_of(61) {
            nap();
        }
        Self(self.0)
    }
}

impl Task for Plain {
    fn new(id: u64) -> Self {
        Self(id)
    }

    fn id(&self) -> u64 {
        self.0
    }
}

impl Task for Box<u64> {
    fn new(id: u64) -> Self {
        Self::new(id)
    }

    fn id(&self) -> u64 {
        **self
    }
}

/// A thread that wakes preempts another in the middle of a call, even on one core.
fn nap() {
    thread::sleep(Duration::from_micros(1));
}

/// Every thread puts and takes at random. Each ends by draining the collection, so a lost task
/// shows as a wrong "empty". The seed decides whether it is mostly empty, level or growing.
pub fn record<T: Task>(collection: &dyn Collection<T>, seed: u64) -> History {
    let monitor = Monitor::new(Model::POOL, Counter::new(THREADS as usize));
    let start = Barrier::new(THREADS as usize);
    let put_percent = [50, 40, 65][seed as usize % 3];
    let play = |thread| {
        let mut random = fastrand::Rng::with_seed(seed * THREADS + thread);
        let mut process = monitor.join().unwrap();
        let take = |way| match way {
            0 => collection.take(),
            1 => collection.take_counted().map(|(task, _)| task),
            _ => collection.take_held().map(|(task, _)| task),
        };
        start.wait();
        for id in thread * CALLS..(thread + 1) * CALLS {
            if random.u8(..100) < put_percent {
                process.put(id, |id| collection.put(T::new(id)));
            } else {
                process.take(|| take(random.u8(..3)).map(|task| task.id()));
            }
            if random.u8(..100) == 0 {
                nap();
            }
        }
        while process.take(|| take(0).map(|task| task.id())).is_some() {}
    };
    thread::scope(|scope| {
        for thread in 0..THREADS {
            scope.spawn(move || play(thread));
        }
    });
    monitor.history()
}

/// How many calls had another end within them. With none, any sequential structure would pass.
fn overlapped(history: &History) -> usize {
    let overlapped = |call: &&Access<u64>| call.end() > Some(call.start());
    history.iter().filter(overlapped).count()
}

fn has_duplicates(history: &History) -> bool {
    let mut taken = HashSet::new();
    let takes = history.iter().filter(|call| !call.is_put());
    takes.filter_map(Access::value).any(|id| !taken.insert(id))
}

/// Checks runs until enough calls have overlapped and, if `wants_duplicates`, some shared a task.
fn keeps_the_contract<K: Kind, T: Task>(wants_duplicates: bool) {
    let (mut overlaps, mut duplicates) = (0, false);
    for seed in 0..MAX_ROUNDS {
        let history = record::<T>(&*K::make(), seed);
        match check(K::MODEL, &history).unwrap() {
            Verdict::Holds => {}
            Verdict::Violated(witness) => panic!("not a {}: {witness}", K::MODEL),
            Verdict::Undecided(reason) => panic!("no verdict: {reason}"),
        }
        if !duplicates && has_duplicates(&history) {
            duplicates = true;
            let as_exact = check(K::MODEL.exact(), &history).unwrap();
            assert!(as_exact.witness().is_some());
        }
        overlaps += overlapped(&history);
        if seed >= 2 && overlaps >= 30 && duplicates >= wants_duplicates {
            return;
        }
    }
    panic!("the runs show too little: {overlaps} calls overlapped; duplicates: {duplicates}");
}

fn plain_tasks_keep_the_contract<K: Kind>() {
    // Standalone takers of a work-stealing array seldom meet in one run.
    keeps_the_contract::<K, Plain>(!K::EXACT && K::MODEL != Model::POOL);
}

fn owning_tasks_keep_the_contract<K: Kind>() {
    keeps_the_contract::<K, Box<u64>>(false);
}
