//! Threads race on each snapshot, and the exhaustive search judges what they recorded.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use dittoq_check::SnapshotCall::{Scan, Update};
use dittoq_check::{Counter, Monitor, Operation, SnapshotCall, SnapshotModel, Verdict, search};
use dittoq_core::snapshot::{Algorithm, Snapshot};
use dittoq_testkit::mutants::OneByOne;

for_every_algorithm!(recorded_runs_are_linearizable);

const UPDATERS: usize = 3;
const CALLS: u64 = 300;

/// Far more rounds than any test needs on a machine that runs its threads at all fairly.
const MAX_ROUNDS: u64 = 2000;

type History = Vec<Operation<SnapshotCall<u64>, Vec<u64>>>;

/// Runs a thread for each updater and each scanner. Every value is written once.
fn record(
    seed: u64,
    components: usize,
    updaters: Vec<impl FnMut(usize, u64) + Send>,
    scanners: Vec<impl FnMut() -> Vec<u64> + Send>,
) -> History {
    let threads = updaters.len() + scanners.len();
    let monitor = &Monitor::new(model(components), Counter::new(threads));
    let start = &Barrier::new(threads);
    let mut seeds = fastrand::Rng::with_seed(seed);
    thread::scope(|scope| {
        for (mut update, base) in updaters.into_iter().zip((0..).map(|n| n * CALLS)) {
            let mut random = seeds.fork();
            scope.spawn(move || {
                let mut process = monitor.join().unwrap();
                start.wait();
                for value in base + 1..=base + CALLS {
                    let component = random.usize(..components);
                    process.record(Update(component, value), || {
                        update(component, value);
                        Vec::new()
                    });
                    nap_sometimes(&mut random);
                }
            });
        }
        for mut scan in scanners {
            let mut random = seeds.fork();
            scope.spawn(move || {
                let mut process = monitor.join().unwrap();
                start.wait();
                for _ in 0..CALLS {
                    process.record(Scan, &mut scan);
                    nap_sometimes(&mut random);
                }
            });
        }
    });
    monitor.history()
}

/// A thread that wakes preempts another in the middle of a call, even on one core.
fn nap_sometimes(random: &mut fastrand::Rng) {
    if random.u8(..24) == 0 {
        thread::sleep(Duration::from_micros(1));
    }
}

fn model(components: usize) -> SnapshotModel<u64> {
    SnapshotModel::new(vec![0; components])
}

/// How many scans overlapped an update. A history with none would hold for any array.
fn raced_scans(history: &History) -> usize {
    let (scans, updates): (Vec<_>, Vec<_>) = history.iter().partition(|op| *op.call() == Scan);
    let raced = scans.iter().filter(|scan| {
        let (start, end) = (Some(scan.start()), scan.end());
        (updates.iter()).any(|update| Some(update.start()) <= end && start <= update.end())
    });
    raced.count()
}

fn recorded_runs_are_linearizable<A: Algorithm>() {
    let mut raced = 0;
    for round in 0..MAX_ROUNDS {
        let components = 1 + round as usize % 4;
        let snapshot = Snapshot::<u64, A>::new(vec![0; components], UPDATERS);
        let updaters = (0..UPDATERS).map(|_| snapshot.updater().unwrap());
        let updaters = updaters.map(|mut updater| move |i, value| updater.update(i, value));
        // As many scanners as the algorithm gives, up to three.
        let scanners = (0..3).flat_map(|_| snapshot.scanner());
        let scanners = scanners.map(|mut scanner| move || scanner.scan().to_vec());

        let history = record(round, components, updaters.collect(), scanners.collect());
        let verdict = search(&model(components), &history);
        assert!(verdict.holds(), "{}, round {round}: {verdict:?}", A::NAME);
        raced += raced_scans(&history);
        if round >= 24 && raced >= 100 {
            break;
        }
    }
    assert!(raced > 0, "no scan of {} overlapped an update", A::NAME);
}

fn record_one_by_one(seed: u64, components: usize) -> History {
    let mutant = OneByOne::new(components);
    let update = |component, value| mutant.update(component, value);
    record(
        seed,
        components,
        vec![update; UPDATERS],
        vec![|| mutant.scan()],
    )
}

#[test]
fn reading_components_one_by_one_is_caught_with_a_short_witness() {
    const COMPONENTS: usize = 2;
    let model = model(COMPONENTS);
    let verdicts = (0..MAX_ROUNDS).map(|seed| search(&model, &record_one_by_one(seed, COMPONENTS)));
    let mut witnesses = verdicts.filter_map(|verdict| match verdict {
        Verdict::Violated(witness) => Some(witness),
        _ => None,
    });
    for _ in 0..5 {
        let witness = witnesses.next().expect("the mutant went unnoticed");
        let operations = witness.operations();
        assert!(operations.len() <= 8, "{operations:?}");
        assert!(search(&model, operations).witness().is_some());
    }
}
