//! Algorithm W under loom, on the shipped snapshot.

#![cfg(dittoq_loom)]

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use dittoq_check::{Monitor, Sequential};
use loom::thread;

/// Each call returns how many came before it.
struct Tickets;

impl Sequential<()> for Tickets {
    type Reply = usize;
    type State = usize;

    fn initial(&self) -> usize {
        0
    }

    fn apply(&self, issued: &usize, _: &()) -> impl IntoIterator<Item = (usize, usize)> {
        [(issued + 1, *issued)]
    }
}

/// Every thread takes its number of tickets from a correct counter, and asks for the verdict. A
/// false order, or a history that has a reply without its cause, would show as a violation.
fn no_verdict_is_false(tickets: &'static [usize]) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(2);
    model.check(move || {
        // Loom does not see this counter, so it adds nothing to what the threads know.
        let issued = AtomicUsize::new(0);
        let shared = Arc::new((Monitor::algorithm_w(Tickets, 2), issued));
        let spawn = |&tickets: &usize| {
            let shared = shared.clone();
            thread::spawn(move || {
                let (monitor, issued) = &*shared;
                if tickets > 0 {
                    // The process never leaves, so that the next thread gets another component.
                    let mut process = ManuallyDrop::new(monitor.join().unwrap());
                    for _ in 0..tickets {
                        process.record((), || issued.fetch_add(1, Relaxed));
                    }
                }
                assert!(monitor.verdict().holds());
            })
        };
        for thread in Vec::from_iter(tickets.iter().map(spawn)) {
            thread.join().unwrap();
        }
        let history = shared.0.history();
        let returned = history.iter().filter(|it| it.end().is_some());
        assert_eq!(returned.count(), tickets.iter().sum());
    });
}

#[test]
fn two_participants_reach_no_false_verdict() {
    no_verdict_is_false(&[2, 2]);
}

#[test]
fn an_onlooker_reaches_no_false_verdict() {
    no_verdict_is_false(&[1, 1, 0]);
}
