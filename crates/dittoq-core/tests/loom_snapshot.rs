//! The shipped snapshots under loom. Each thread runs a script, and every execution's history must
//! be linearizable.

#![cfg(dittoq_loom)]

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use dittoq_core::snapshot::{
    Algorithm, CSnap, Linear, Rt, RtOpt, Snapshot, SweepLine, TOpt, Value,
};

use Step::{Scan, ScanOneByOne, Update};

const COMPONENTS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Update(usize, u64),
    Scan,
    /// The mutant: each component comes from a different instant.
    ScanOneByOne,
}

#[derive(Debug)]
struct Operation {
    step: Step,
    view: Vec<u64>,
    start: usize,
    end: usize,
}

/// A kind of value that can stand for a number.
trait Number: Value + From<u64> {
    fn number(&self) -> u64;
}

impl Number for u64 {
    fn number(&self) -> u64 {
        *self
    }
}

impl Number for Arc<u64> {
    fn number(&self) -> u64 {
        **self
    }
}

/// Takes the handles that `script` needs, and gives the thread that runs it.
///
/// Loom runs one thread at a time and does not see `clock`, so it tells the true order of events
/// without adding to what the threads know of each other.
fn actor<V: Number, A: Algorithm>(
    snapshot: &Snapshot<V, A>,
    script: &'static [Step],
    clock: Arc<AtomicUsize>,
) -> impl FnOnce() -> Vec<Operation> + use<V, A> {
    let updates = |step: &Step| matches!(step, Update(..));
    let mut updater = (script.iter().any(updates)).then(|| snapshot.updater().unwrap());
    let mut scanner = (!script.iter().all(updates)).then(|| snapshot.scanner().unwrap());
    move || {
        let mut scan = || Vec::from_iter(scanner.as_mut().unwrap().scan().iter().map(V::number));
        let run = |&step| {
            let start = clock.fetch_add(1, Relaxed);
            let view = match step {
                Update(component, value) => {
                    updater.as_mut().unwrap().update(component, value.into());
                    Vec::new()
                }
                Scan => scan(),
                ScanOneByOne => (0..COMPONENTS).map(|index| scan()[index]).collect(),
            };
            let end = clock.fetch_add(1, Relaxed);
            Operation {
                step,
                view,
                start,
                end,
            }
        };
        script.iter().map(run).collect()
    }
}

/// Whether the operations that are `left` can run in some order from `state`.
fn linearizable(left: &[&Operation], state: [u64; COMPONENTS]) -> bool {
    let can_go_first = |index: usize| {
        let mut rest = left.to_vec();
        let first = rest.remove(index);
        let mut state = state;
        match first.step {
            Update(component, value) => state[component] = value,
            _ if first.view == state => {}
            _ => return false,
        }
        rest.iter().all(|other| other.end > first.start) && linearizable(&rest, state)
    };
    left.is_empty() || (0..left.len()).any(can_go_first)
}

/// Keeps the search to the scripts. Joining and leaving the epoch collector takes more steps than
/// a script has, and their interleavings would use up the time.
struct Stage {
    threads: usize,
    finished: Mutex<Vec<loom::thread::Thread>>,
}

impl Stage {
    fn perform<R>(&self, script: impl FnOnce() -> R) -> R {
        loom::stop_exploring();
        drop(crossbeam_epoch::pin());
        loom::explore();

        let result = script();

        let mut finished = self.finished.lock().unwrap();
        if finished.len() + 1 == self.threads {
            loom::skip_branch();
            finished.drain(..).for_each(|thread| thread.unpark());
        } else {
            finished.push(loom::thread::current());
            drop(finished);
            loom::thread::park();
        }
        result
    }
}

#[track_caller]
fn explore<V: Number, A: Algorithm>(preemptions: usize, scripts: &'static [&'static [Step]]) {
    if let Some(history) = violation::<V, A>(preemptions, scripts) {
        panic!("not linearizable: {history:?}");
    }
}

/// Runs each script on a thread, the first on the main one, and ends with a scan of what is left.
///
/// It gives the first history that fails. A panic in the model would abort the process, as the
/// epoch collector's thread-local is then dropped outside loom.
fn violation<V: Number, A: Algorithm>(
    preemptions: usize,
    scripts: &'static [&'static [Step]],
) -> Option<Vec<Operation>> {
    let first = Arc::new(Mutex::new(None));
    let found = Arc::clone(&first);
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(preemptions);
    model.max_branches = 10_000;
    model.check(move || {
        let updates = |script: &&&[Step]| script.iter().any(|step| matches!(step, Update(..)));
        let updaters = scripts.iter().filter(updates).count();
        let snapshot = Snapshot::<V, A>::new([0; COMPONENTS].map(V::from), updaters);
        let clock = Arc::new(AtomicUsize::new(0));
        let actor = |script| actor(&snapshot, script, Arc::clone(&clock));

        let main = actor(scripts[0]);
        let others: Vec<_> = scripts[1..].iter().map(|script| actor(script)).collect();
        let stage = Arc::new(Stage {
            threads: scripts.len(),
            finished: Mutex::default(),
        });
        let spawn = |other| {
            let stage = Arc::clone(&stage);
            loom::thread::spawn(move || stage.perform(other))
        };
        let others: Vec<_> = others.into_iter().map(spawn).collect();
        let mut history = stage.perform(main);
        history.extend(others.into_iter().flat_map(|other| other.join().unwrap()));
        history.extend(actor(&[Scan])());

        if !linearizable(&Vec::from_iter(&history), [0; COMPONENTS]) {
            found.lock().unwrap().get_or_insert(history);
        }
    });
    first.lock().unwrap().take()
}

/// A scan that sees an update must see those before it.
const ORDERED_UPDATES: &[&[Step]] = &[&[Scan, Scan], &[Update(0, 1), Update(1, 2), Update(1, 3)]];

/// Two updaters race to save the component that is read last, or a late one overwrites it.
const RIVAL_UPDATERS: &[&[Step]] = &[&[Update(1, 3)], &[Scan], &[Update(0, 1), Update(1, 2)]];

/// An update stalls while the scanner goes through all its rows, slots or phases.
const STALLED_UPDATER: &[&[Step]] = &[
    &[Scan, Scan, Update(0, 1), Scan, Scan, Scan, Scan],
    &[Update(0, 2), Update(1, 3)],
];

/// Scanners finish each other's phases.
const RIVAL_SCANNERS: &[&[Step]] = &[&[Scan, Update(1, 1)], &[Update(0, 2), Scan, Update(0, 3)]];

/// A scanner stalls in a phase that has long ended.
const STALLED_SCANNER: &[&[Step]] = &[&[Scan], &[Scan], &[Update(0, 1), Update(1, 2)]];

macro_rules! models {
    ($($module:ident: $algorithm:ty, stalling: $stalling:literal;)+) => {$(
        mod $module {
            use super::*;

            #[test]
            fn scans_respect_the_order_of_updates() {
                explore::<u64, $algorithm>(3, ORDERED_UPDATES);
            }

            #[test]
            fn updaters_may_share_a_component() {
                explore::<u64, $algorithm>(3, RIVAL_UPDATERS);
            }

            #[test]
            fn a_stalled_updater_spoils_no_later_scan() {
                explore::<u64, $algorithm>($stalling, STALLED_UPDATER);
            }

            #[test]
            fn pointers_behave_as_integers_do() {
                explore::<Arc<u64>, $algorithm>(2, RIVAL_UPDATERS);
            }
        }
    )+};
}

// The preemptions of the longest script. C-Snap's scans have too many steps for three.
models! {
    linear: Linear, stalling: 3;
    t_opt: TOpt, stalling: 3;
    rt: Rt, stalling: 3;
    rt_opt: RtOpt, stalling: 3;
    sweep_line: SweepLine, stalling: 3;
    c_snap: CSnap, stalling: 2;
}

#[test]
fn a_stalled_c_snap_scanner_spoils_no_later_phase() {
    explore::<u64, CSnap>(2, STALLED_SCANNER);
}

#[test]
fn c_snap_scanners_agree() {
    explore::<u64, CSnap>(3, RIVAL_SCANNERS);
}

#[test]
fn reading_components_one_by_one_is_caught() {
    let scripts: &[&[Step]] = &[&[ScanOneByOne], &[Update(0, 1), Update(1, 2)]];
    assert!(violation::<u64, Rt>(2, scripts).is_some());
}
