//! Models of the linked collections and of consensus. `scripts/loom.sh` runs them.

#![cfg(dittoq_loom)]

mod collections;
mod consensus;
mod history;
mod payload;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Runs every schedule with at most so many preemptions, and checks that none leaks a node.
fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = 5_000;
    builder.check(move || {
        // Made before any thread starts, so that making it orders nothing between them.
        let tracker = dittoq_core::sync::node_tracker().unwrap();
        model();
        assert_eq!(tracker.in_use(), 0, "nodes were leaked");
    });
}

/// Counts, over all schedules, a case that a model is there to reach.
#[derive(Clone, Copy)]
struct Sightings(&'static AtomicUsize);

impl Sightings {
    fn new() -> Self {
        Self(Box::leak(Box::default()))
    }

    fn note(self, seen: bool) {
        self.0.fetch_add(seen.into(), Relaxed);
    }

    fn any(self) -> bool {
        self.0.load(Relaxed) > 0
    }
}

/// Runs `work(0)` to `work(threads - 1)` at once, the first on this thread.
fn together<R: Send + 'static>(
    threads: usize,
    work: impl Fn(usize) -> R + Send + Sync + 'static,
) -> Vec<R> {
    let work = std::sync::Arc::new(work);
    let spawn = |index| {
        let work = work.clone();
        loom::thread::spawn(move || work(index))
    };
    let others: Vec<_> = (1..threads).map(spawn).collect();
    let mut results = vec![work(0)];
    results.extend(others.into_iter().map(|other| other.join().unwrap()));
    results
}
