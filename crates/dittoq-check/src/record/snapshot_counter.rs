//! The recorder that counts responses in an atomic snapshot.
//!
//! Each process owns a component, which holds the number of its responses. The views of an atomic
//! snapshot are totally ordered by inclusion, so the sum of a view's components serves as its time.
//!
//! - An invocation scans, and starts at the time of its view.
//! - A response publishes itself and *then* scans, and ends just below the time of its view.
//!
//! If a response ends before an invocation starts, the invocation's view includes the response's,
//! and so holds the response itself. Scanning first would lose that: the response could be placed
//! before an invocation that never saw it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;
use dittoq_core::snapshot::{CSnap, Scanner, Snapshot, Updater};

use super::recorder::Recorder;

/// The [`Recorder`] that counts responses in an atomic snapshot, where each process writes only its
/// own component.
///
/// It takes from Algorithm W only the idea of telling time by views, and keeps no events. For the
/// whole algorithm use [`Monitor::algorithm_w`](crate::Monitor::algorithm_w). This recorder needs
/// no more memory as time goes on, so it can serve an endless history.
///
/// An operation costs two scans, each linear in the number of processes. The snapshot uses
/// compare-and-swap, allocates and frees by epochs, so recording is not wait-free.
///
/// ```
/// use std::sync::Mutex;
/// use dittoq_check::{AlgorithmW, Model, Monitor};
///
/// // This stack is checked against the model of a queue.
/// let stack = Mutex::new(Vec::new());
/// let monitor = Monitor::new(Model::QUEUE, AlgorithmW::new(4));
/// let mut process = monitor.join().unwrap();
/// for value in [1, 2] {
///     process.put(value, |value| stack.lock().unwrap().push(value));
/// }
/// assert!(process.verdict().holds());
/// process.take(|| stack.lock().unwrap().pop());
/// assert_eq!(process.verdict().witness().unwrap().operations().len(), 3);
/// ```
#[derive(Debug)]
pub struct AlgorithmW {
    snapshot: Snapshot<i64, CSnap>,
    /// Each lock is taken only by its own process, so nobody ever waits for one.
    states: Box<[CachePadded<Mutex<ProcessState>>]>,
}

#[derive(Debug)]
struct ProcessState {
    responses: i64,
    updater: Updater<i64, CSnap>,
    scanner: Scanner<i64, CSnap>,
}

impl AlgorithmW {
    /// Makes a recorder for this many processes.
    pub fn new(processes: usize) -> Self {
        let snapshot = Snapshot::new(vec![0; processes], processes);
        let state = |_| {
            CachePadded::new(Mutex::new(ProcessState {
                responses: 0,
                updater: snapshot.updater().expect("there is room for each process"),
                scanner: scanner(&snapshot),
            }))
        };
        Self {
            states: (0..processes).map(state).collect(),
            snapshot,
        }
    }

    fn state(&self, process: usize) -> MutexGuard<'_, ProcessState> {
        self.states[process]
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

fn scanner(snapshot: &Snapshot<i64, CSnap>) -> Scanner<i64, CSnap> {
    snapshot.scanner().expect("C-Snap has no limit on scanners")
}

fn scan_time(scanner: &mut Scanner<i64, CSnap>) -> i64 {
    scanner.scan().iter().sum()
}

impl Recorder for AlgorithmW {
    fn processes(&self) -> usize {
        self.states.len()
    }

    fn start(&self, process: usize) -> i64 {
        scan_time(&mut self.state(process).scanner)
    }

    fn end(&self, process: usize) -> i64 {
        let state = &mut *self.state(process);
        state.responses += 1;
        state.updater.update(process, state.responses);
        scan_time(&mut state.scanner) - 1
    }

    fn now(&self) -> i64 {
        scan_time(&mut scanner(&self.snapshot))
    }
}
