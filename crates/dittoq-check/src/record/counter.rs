//! The recorder that counts responses in one shared word.

use crossbeam_utils::CachePadded;
use dittoq_core::sync::atomic::{AtomicI64, Ordering};

use super::recorder::Recorder;

/// The cheapest [`Recorder`]. It loads a shared counter at the start of an operation, and
/// increments it at the end.
#[derive(Debug)]
pub struct Counter {
    responses: CachePadded<AtomicI64>,
    processes: usize,
}

impl Counter {
    /// Makes a recorder for this many processes.
    pub fn new(processes: usize) -> Self {
        Self {
            responses: CachePadded::new(AtomicI64::new(0)),
            processes,
        }
    }
}

impl Recorder for Counter {
    fn processes(&self) -> usize {
        self.processes
    }

    #[inline]
    fn start(&self, _process: usize) -> i64 {
        self.now()
    }

    #[inline]
    fn end(&self, _process: usize) -> i64 {
        self.responses.fetch_add(1, Ordering::SeqCst)
    }

    #[inline]
    fn now(&self) -> i64 {
        // This acquires from every increment that it counts.
        self.responses.load(Ordering::SeqCst)
    }
}
