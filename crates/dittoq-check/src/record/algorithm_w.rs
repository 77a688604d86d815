//! Algorithm W (Rodríguez Jiménez, 2022): a history that any process rebuilds from one scan.
//!
//! Each process owns one component of an atomic snapshot, which points to its latest event. Before
//! an operation, and again after it, the process scans and publishes an event that holds the
//! scanned view. A view reaches each process's latest event, and through that all its earlier ones.
//!
//! A response precedes exactly those invocations whose views reach it. The response was published
//! after its operation returned, and the view was scanned before the other operation began, so the
//! rebuilt order is always part of the true one.
//!
//! The checkers need times, and not views. The views of an atomic snapshot are totally ordered by
//! inclusion, so the number of events that a view reaches, its *size*, serves as its time. An
//! operation starts at the size of its invocation's view. It ends just below the size of the
//! smallest view that reaches its response.

use super::single_writer::{Entry, SingleWriterSnapshot, View};
use crate::operation::Operation;

pub(super) enum Event<C, R> {
    Invocation(C),
    Response(R),
}

/// The events that all processes have published.
pub(super) struct Events<C, R> {
    pub snapshot: SingleWriterSnapshot<Event<C, R>>,
}

fn size(view: &View) -> i64 {
    view.iter().sum::<usize>() as i64
}

impl<C: Clone, R: Clone> Events<C, R> {
    pub fn new(processes: usize) -> Self {
        Self {
            snapshot: SingleWriterSnapshot::new(processes),
        }
    }

    /// Records `call` around `run`. Calls that name one process must not overlap.
    pub fn record(&self, process: usize, call: C, run: impl FnOnce() -> R) -> R {
        self.snapshot.update(process, Event::Invocation(call));
        let reply = run();
        let response = Event::Response(reply.clone());
        self.snapshot.update(process, response);
        reply
    }

    /// Scans once, and rebuilds the history from the events that the scan reaches.
    pub fn history(&self) -> Vec<Operation<C, R>> {
        let scan = self.snapshot.scan();
        let mut history = Vec::new();
        for (process, reached_at) in self.times_first_reached(&scan).into_iter().enumerate() {
            let mut entries = (self.snapshot.entries(&scan, process).zip(reached_at)).peekable();
            while let Some((Entry { value, view }, _)) = entries.next() {
                let Event::Invocation(call) = value else {
                    continue;
                };
                let (process, call, start) = (process as u64, call.clone(), size(view));
                // An operation that panicked has no response, though later invocations may follow.
                history.push(match entries.peek().map(|(it, time)| (&it.value, time)) {
                    Some((Event::Response(reply), time)) => {
                        Operation::returned(process, call, reply.clone(), start, time - 1)
                    }
                    _ => Operation::pending(process, call, start),
                });
            }
        }
        history
    }

    /// For each event of each process, returns the size of the smallest view that reaches it.
    ///
    /// That view has the event as its latest of that process. One that reaches a later event is
    /// larger than the later event's own view, so only the latest need be looked at.
    fn times_first_reached(&self, scan: &View) -> Vec<Vec<i64>> {
        let mut times: Vec<_> = scan.iter().map(|&count| vec![size(scan); count]).collect();
        for entry in (0..scan.len()).flat_map(|process| self.snapshot.entries(scan, process)) {
            let time = size(&entry.view);
            for (times, &count) in times.iter_mut().zip(&entry.view) {
                if let Some(latest) = times[..count].last_mut() {
                    *latest = time.min(*latest);
                }
            }
        }
        times
    }
}
