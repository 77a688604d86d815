//! Algorithm W (Rodríguez Jiménez, 2022): times from an atomic snapshot.
//!
//! Each process owns a component, which points to its latest response by counting them. Views of
//! an atomic snapshot are totally ordered by inclusion, so the number of responses in a view names
//! it, and an event keeps that number in place of the view.
//!
//! - An invocation scans, and starts at the size of its view.
//! - A response publishes itself and *then* scans, and ends just below the size of its view.
//!
//! If a response ends before an invocation starts, the invocation's view includes the response's,
//! and so holds the response itself. Scanning first would lose that: the response could be placed
//! before an invocation that never saw it.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;
use dittoq_core::snapshot::{CSnap, Scanner, Snapshot, Updater};

use super::Recorder;

/// The [`Recorder`] in which each process publishes to a component of its own, in an atomic
/// snapshot for many scanners. An operation costs two scans, each linear in the processes.
/// Scans allocate and free by epochs, so recording is not wait-free.
///
/// ```
/// use std::sync::Mutex;
/// use dittoq_check::{AlgorithmW, Model, Monitor};
///
/// // A stack, held to the contract of a queue.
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
    /// Only its own process locks each, so none ever waits.
    seats: Box<[CachePadded<Mutex<Seat>>]>,
}

#[derive(Debug)]
struct Seat {
    responses: i64,
    updater: Updater<i64, CSnap>,
    scanner: Scanner<i64, CSnap>,
}

impl AlgorithmW {
    /// A recorder for this many processes.
    pub fn new(processes: usize) -> Self {
        let snapshot = Snapshot::new(vec![0; processes], processes);
        let seat = |_| {
            CachePadded::new(Mutex::new(Seat {
                responses: 0,
                updater: snapshot.updater().expect("there is room for each process"),
                scanner: scanner(&snapshot),
            }))
        };
        Self {
            seats: (0..processes).map(seat).collect(),
            snapshot,
        }
    }

    fn seat(&self, process: usize) -> MutexGuard<'_, Seat> {
        self.seats[process]
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

fn scanner(snapshot: &Snapshot<i64, CSnap>) -> Scanner<i64, CSnap> {
    snapshot.scanner().expect("C-Snap has no limit on scanners")
}

fn view_size(scanner: &mut Scanner<i64, CSnap>) -> i64 {
    scanner.scan().iter().sum()
}

impl Recorder for AlgorithmW {
    fn processes(&self) -> usize {
        self.seats.len()
    }

    fn start(&self, process: usize) -> i64 {
        view_size(&mut self.seat(process).scanner)
    }

    fn end(&self, process: usize) -> i64 {
        let seat = &mut *self.seat(process);
        seat.responses += 1;
        seat.updater.update(process, seat.responses);
        view_size(&mut seat.scanner) - 1
    }

    fn now(&self) -> i64 {
        view_size(&mut scanner(&self.snapshot))
    }
}
