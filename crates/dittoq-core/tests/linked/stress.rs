//! Many threads at once: each task arrives, is counted once, is claimed once, and is dropped.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::thread;

use dittoq_core::Collection;

use crate::kinds::Kind;
use crate::tracked::Census;

on_every_kind!(
    every_owning_task_is_counted_claimed_and_dropped_once,
    clones_that_panic_lose_no_task,
    every_plain_task_is_counted_and_claimed_once,
);

const THREADS: usize = 6;
const TASKS_EACH: usize = 6_000;

#[derive(Clone, Copy, Default)]
struct Arrivals {
    all: usize,
    firsts: usize,
    claims: usize,
}

/// Each thread puts and takes in bursts of random length. The collection ends empty.
fn churn<K: Kind, T>(
    collection: &dyn Collection<T>,
    make: impl Fn(usize) -> T + Sync,
    id: fn(&T) -> usize,
) {
    let take = || {
        let (task, holder) = catch_unwind(AssertUnwindSafe(|| collection.take_held())).ok()??;
        Some((id(&task), holder.is_duplicate(), holder.claim()))
    };
    let start = Barrier::new(THREADS);
    let work = |thread: usize| {
        let mut random = fastrand::Rng::with_seed(thread as u64);
        let mut ids = thread * TASKS_EACH..(thread + 1) * TASKS_EACH;
        let mut taken = Vec::new();
        start.wait();
        while !ids.is_empty() {
            let burst = random.usize(1..32);
            ids.by_ref()
                .take(burst)
                .for_each(|id| collection.put(make(id)));
            taken.extend((0..burst).filter_map(|_| take()));
        }
        taken
    };
    let mut logs = thread::scope(|scope| {
        let threads: [_; THREADS] = std::array::from_fn(|index| scope.spawn(move || work(index)));
        threads.map(|thread| thread.join().unwrap()).to_vec()
    });
    logs.push(std::iter::from_fn(take).collect());

    let mut arrivals = vec![Arrivals::default(); THREADS * TASKS_EACH];
    for log in logs {
        let mut latest = [None; THREADS];
        for (id, duplicate, claimed) in log {
            arrivals[id].all += 1;
            arrivals[id].firsts += usize::from(!duplicate);
            arrivals[id].claims += usize::from(claimed);
            let earlier = latest[id / TASKS_EACH].replace(id);
            assert!(
                !K::FIFO || earlier < Some(id),
                "{id} came after {earlier:?}"
            );
        }
    }
    for (id, task) in arrivals.iter().enumerate() {
        assert_eq!((task.firsts, task.claims), (1, 1), "task {id}");
        assert!(task.all <= if K::EXACT { 1 } else { THREADS }, "task {id}");
    }
}

fn every_owning_task_is_counted_claimed_and_dropped_once<K: Kind>() {
    let (collection, census) = (K::make(), Census::new());
    churn::<K, _>(&*collection, |id| census.task(id), |task| *task.id);
    assert_eq!(census.alive(), 0);
    assert!(!K::EXACT || census.clones() == 0);
}

fn clones_that_panic_lose_no_task<K: Kind>() {
    let (collection, census) = (K::make(), Census::with_failing_clone(2));
    churn::<K, _>(&*collection, |id| census.task(id), |task| *task.id);
    assert_eq!(census.alive(), 0);
}

fn every_plain_task_is_counted_and_claimed_once<K: Kind>() {
    churn::<K, _>(&*K::make(), |id| id, |&id| id);
}
