//! Threads race over values that count their own drops. AddressSanitizer runs these too.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicIsize, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use dittoq_core::snapshot::{Algorithm, Scanner, Snapshot};

for_every_algorithm!(views_are_atomic_and_every_value_is_dropped_once);

const WRITERS: usize = 3;
const STEPS: u64 = 4000;

/// Each writer has two components of its own, and all write this one.
const CONTESTED: usize = 2 * WRITERS;

struct Counted {
    /// Boxed, so that reading it after a drop is an error that the sanitizer sees.
    step: Box<u64>,
    alive: Arc<AtomicIsize>,
}

impl Counted {
    fn new(step: u64, alive: &Arc<AtomicIsize>) -> Arc<Self> {
        alive.fetch_add(1, SeqCst);
        Arc::new(Self {
            step: Box::new(step),
            alive: Arc::clone(alive),
        })
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.alive.fetch_sub(1, SeqCst);
    }
}

fn views_are_atomic_and_every_value_is_dropped_once<A: Algorithm>() {
    let alive = &Arc::new(AtomicIsize::new(0));
    let initial = (0..=CONTESTED).map(|_| Counted::new(0, alive));
    let snapshot = Snapshot::<_, A>::new(initial, WRITERS);
    let scans = &AtomicUsize::new(0);
    thread::scope(|scope| {
        // As many scanners as the algorithm gives, up to three.
        let scanners: Vec<_> = (0..3).flat_map(|_| snapshot.scanner()).collect();
        for scanner in scanners {
            scope.spawn(move || watch(scanner, scans));
        }
        for writer in 0..WRITERS {
            let mut updater = snapshot.updater().unwrap();
            scope.spawn(move || {
                for step in 1..=STEPS {
                    for component in [2 * writer, CONTESTED, 2 * writer + 1] {
                        updater.update(component, Counted::new(step, alive));
                    }
                    // Keeps a writer from finishing within one time slice, unobserved.
                    if step % 500 == 0 && scans.swap(0, SeqCst) == 0 {
                        thread::yield_now();
                    }
                }
            });
        }
    });
    drop(snapshot);

    let deadline = Instant::now() + Duration::from_secs(120);
    while alive.load(SeqCst) > 0 && Instant::now() < deadline {
        crossbeam_epoch::pin().flush();
        thread::yield_now();
    }
    assert_eq!(alive.load(SeqCst), 0);
}

/// Scans until every writer is done.
fn watch<A: Algorithm>(mut scanner: Scanner<Arc<Counted>, A>, scans: &AtomicUsize) {
    let mut before = vec![0; CONTESTED];
    while before.iter().any(|&step| step < STEPS) {
        let mut steps: Vec<u64> = scanner.scan().iter().map(|value| *value.step).collect();
        let contested = steps.pop().unwrap();
        // A writer's first component leads its second by a step at most.
        let torn = |pair: &[u64]| pair[0] != pair[1] && pair[0] != pair[1] + 1;
        assert!(!steps.chunks(2).any(torn), "torn view {steps:?}");
        assert!(steps.contains(&contested), "{contested} in {steps:?}");
        let fell = steps.iter().zip(&before).any(|(now, then)| now < then);
        assert!(!fell, "{steps:?} after {before:?}");
        before = steps;
        scans.fetch_add(1, SeqCst);
    }
}
