//! Algorithm W and both recorders, around real objects and around mutants.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use dittoq_check::SnapshotCall::{Scan, Update};
use dittoq_check::{
    AlgorithmW, Call, Counter, Model, Monitor, Process, Recorder, Sequential, SnapshotCall,
    SnapshotModel, search,
};
use dittoq_core::Collection;
use dittoq_core::queue::{LockFreeQueue, SetQueue};
use dittoq_core::snapshot::{CSnap, Snapshot};
use dittoq_core::stack::{LockFreeStack, SetStack};
use dittoq_testkit::mutants::{AlwaysEmpty, IgnoresCas, Loses, OneByOne, Swaps};
use fastrand::Rng;

use crate::generate::cases;

const PROCESSES: usize = 4;

fn monitors<C: Clone, M: Sequential<C> + Clone>(model: M) -> [Monitor<C, M>; 3] {
    [
        Monitor::algorithm_w(model.clone(), PROCESSES),
        Monitor::new(model.clone(), AlgorithmW::new(PROCESSES)),
        Monitor::new(model, Counter::new(PROCESSES)),
    ]
}

/// Runs a thread for each process.
fn crowd<R: Send>(act: impl Fn(u64) -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let act = &act;
        let spawn = |number| scope.spawn(move || act(number));
        let threads = Vec::from_iter((0..PROCESSES as u64).map(spawn));
        threads.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

/// Every process puts and takes, and asks for the verdict by itself while the others go on. The
/// last one drains what is left. Gives whether any of them found a violation.
fn exercise(monitor: &Monitor<Call<u64>, Model>, inner: &dyn Collection<u64>, seed: u64) -> bool {
    let is_violated = |process: &mut Process<_, _>| process.verdict().witness().is_some();
    let found = crowd(|number| {
        let mut rng = Rng::with_seed(seed << 8 | number);
        let mut process = monitor.join().unwrap();
        (0..300).any(|step| {
            match rng.u8(..5) {
                0..3 => process.put(number * 1000 + step, |value| inner.put(value)),
                _ => drop(process.take(|| inner.take())),
            }
            step % 100 == 99 && is_violated(&mut process)
        })
    });
    let mut process = monitor.join().unwrap();
    while process.take(|| inner.take()).is_some() {}
    let at_last = is_violated(&mut process);
    assert!(
        at_last || !found.contains(&true),
        "a violation is permanent"
    );
    at_last
}

type Maker = fn() -> Box<dyn Collection<u64>>;

#[test]
fn real_queues_and_stacks_hold_for_every_participant() {
    let real: [(Model, Maker); 4] = [
        (Model::QUEUE, || Box::new(SetQueue::new())),
        (Model::QUEUE.exact(), || Box::new(LockFreeQueue::new())),
        (Model::STACK, || Box::new(SetStack::new())),
        (Model::STACK.exact(), || Box::new(LockFreeStack::new())),
    ];
    for (seed, (model, new)) in (0..cases(3)).flat_map(|seed| real.map(|it| (seed, it))) {
        for monitor in monitors(model) {
            assert!(!exercise(&monitor, &*new(), seed), "{model}");
            assert!(monitor.verdict().holds() && monitor.history().len() > 1200);
        }
    }
}

#[test]
fn each_queue_and_stack_mutant_is_caught_with_a_witness_by_every_monitor() {
    let mutants: [(Model, Maker); 4] = [
        (Model::QUEUE, || Box::new(AlwaysEmpty)),
        (Model::QUEUE, || Box::new(Loses::nth(50))),
        (Model::QUEUE, || Box::new(Swaps::every(10))),
        (Model::STACK, || Box::new(IgnoresCas::new())),
    ];
    for (mutant, (model, new)) in mutants.into_iter().enumerate() {
        for kind in 0..monitors::<Call<u64>, _>(model).len() {
            // A schedule may keep a mutant from showing.
            let witness = (0..1000).find_map(|seed| {
                let monitor = &monitors(model)[kind];
                exercise(monitor, &*new(), seed);
                monitor.verdict().witness().cloned()
            });
            let witness = witness.unwrap_or_else(|| panic!("mutant {mutant} got away"));
            let operations = witness.operations();
            assert!(operations.len() <= 8, "{witness}");
            assert!(search(&model, operations).witness().is_some(), "{witness}");
        }
    }
}

type Watcher<'a> = Process<'a, SnapshotCall<u64>, SnapshotModel<u64>>;

fn update(process: &mut Watcher<'_>, component: usize, value: u64, run: impl FnOnce(usize, u64)) {
    process.record(Update(component, value), || {
        run(component, value);
        Vec::new()
    });
}

#[test]
fn a_real_snapshot_holds_for_every_participant() {
    for monitor in monitors(SnapshotModel::new(vec![0; PROCESSES])) {
        let snapshot = Snapshot::<u64, CSnap>::new([0; PROCESSES], PROCESSES);
        crowd(|number| {
            let mut process = monitor.join().unwrap();
            let mut updater = snapshot.updater().unwrap();
            let mut scanner = snapshot.scanner().unwrap();
            for value in 1..=100 {
                update(&mut process, number as usize, value, |at, to| {
                    updater.update(at, to)
                });
                process.record(Scan, || scanner.scan().to_vec());
            }
            assert!(process.verdict().holds());
        });
        assert_eq!(monitor.history().len(), 200 * PROCESSES);
    }
}

#[test]
fn a_snapshot_that_reads_one_by_one_is_caught() {
    for monitor in monitors(SnapshotModel::new(vec![0, 0])) {
        let mutant = OneByOne::new(2);
        let [mut reader, mut writer] = [(); 2].map(|()| monitor.join().unwrap());
        let torn = reader.record(Scan, || {
            mutant.scan_around(|next| {
                for component in (0..2).filter(|_| next == 1) {
                    update(&mut writer, component, 1, |at, to| mutant.update(at, to));
                }
            })
        });
        assert_eq!(torn, [0, 1]);
        assert_eq!(writer.verdict().witness().unwrap().operations().len(), 3);
    }
}

#[test]
fn a_real_violation_hides_inside_widened_intervals() {
    for is_widened in [false, true] {
        for monitor in monitors(Model::QUEUE.exact()) {
            // The queue itself sees the same calls in the same order both times: put 1, put 2,
            // and a take that wrongly gives 2.
            let queue = Swaps::nth(1);
            let [mut first, mut second] = [(); 2].map(|()| monitor.join().unwrap());
            let mut put_second = || second.put(2, |value| queue.put(value));
            first.put(1, |value| {
                queue.put(value);
                // The put has returned, but its thread is preempted before that is recorded.
                is_widened.then(&mut put_second);
            });
            (!is_widened).then(put_second);
            assert_eq!(first.take(|| queue.take()), Some(2));
            assert_eq!(monitor.verdict().holds(), is_widened);
        }
    }
}

#[test]
fn recorded_precedence_is_real_and_real_gaps_are_recorded() {
    let recorders: [&dyn Recorder; 2] = [&AlgorithmW::new(PROCESSES), &Counter::new(PROCESSES)];
    for recorder in recorders {
        let clock = AtomicU64::new(0);
        let tick = || clock.fetch_add(1, SeqCst);
        let calls = crowd(|process| {
            let call = |step: u32| {
                let (before, start, effect) = (tick(), recorder.start(process as usize), tick());
                step.is_multiple_of(7).then(thread::yield_now);
                (
                    before,
                    start,
                    effect,
                    recorder.end(process as usize),
                    tick(),
                )
            };
            Vec::from_iter((0..300).map(call))
        });
        let calls = calls.concat();
        for &(_, _, effect, end, after) in &calls {
            for &(before, start, later_effect, ..) in &calls {
                assert!(end >= start || effect < later_effect);
                assert!(after > before || end < start);
            }
        }
    }
}

#[test]
fn a_stalled_participant_is_pending_and_holds_nobody_up() {
    for monitor in monitors(Model::QUEUE.exact()) {
        let queue = LockFreeQueue::new();
        let [mut stalled, mut other] = [(); 2].map(|()| monitor.join().unwrap());
        other.put(1, |value| queue.put(value));
        stalled.take(|| {
            let taken = queue.take();
            assert_eq!(other.take(|| queue.take()), None);
            assert!(other.verdict().holds());
            let history = monitor.history();
            assert_eq!(history.iter().filter(|op| op.end().is_none()).count(), 1);
            taken
        });
        assert!(monitor.verdict().holds());
    }
}

#[test]
fn a_number_is_free_again_when_its_process_leaves() {
    let monitor = Monitor::<Call<u64>, _>::new(Model::QUEUE, AlgorithmW::new(1));
    let process = monitor.join();
    assert!(process.is_some() && monitor.join().is_none());
    drop(process);
    assert!(monitor.join().is_some());
}

#[test]
fn a_call_that_panics_stays_pending_and_its_process_goes_on() {
    for monitor in monitors(Model::QUEUE) {
        let mut process = monitor.join().unwrap();
        let failing_put = AssertUnwindSafe(|| process.put(1, |_| panic!("on purpose")));
        assert!(catch_unwind(failing_put).is_err());
        process.take(|| Some(1));
        let history = Vec::from_iter(monitor.history().iter().map(ToString::to_string));
        assert_eq!(history, ["put 1 (pending)", "take 1"]);
        assert!(process.verdict().holds());
    }
}
