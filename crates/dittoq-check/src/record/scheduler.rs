//! For tests: runs threads one at a time, and chooses who goes on before every register access.

use std::cell::RefCell;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

/// How a thread reports that it has reached its next step, and waits for its turn to take it.
struct Link {
    paused: Sender<()>,
    resumed: Receiver<()>,
}

thread_local! {
    static LINK: RefCell<Option<Link>> = const { RefCell::new(None) };
}

/// Waits until the scheduler chooses this thread. On any other thread it does nothing.
pub(super) fn step() {
    LINK.with_borrow(|link| {
        if let Some(link) = link {
            link.paused.send(()).expect("the scheduler is running");
            link.resumed.recv().expect("the scheduler is running");
        }
    });
}

/// Runs `body` on each of `threads` threads, and returns their results. `choose` gets the numbers
/// of the unfinished threads, and returns the one that takes the next step.
pub(super) fn run<R: Send>(
    threads: usize,
    mut choose: impl FnMut(&[usize]) -> usize,
    body: impl Fn(usize) -> R + Sync,
) -> Vec<R> {
    thread::scope(|scope| {
        let spawn = |number| {
            let ((paused, has_paused), (resume, resumed)) = (channel(), channel());
            let body = &body;
            let handle = scope.spawn(move || {
                LINK.set(Some(Link { paused, resumed }));
                step();
                body(number)
            });
            has_paused.recv().expect("a thread begins with a step");
            (handle, has_paused, resume)
        };
        let threads = Vec::from_iter((0..threads).map(spawn));
        let mut unfinished = Vec::from_iter(0..threads.len());
        while !unfinished.is_empty() {
            let chosen = choose(&unfinished);
            let (_, has_paused, resume) = &threads[chosen];
            resume.send(()).expect("an unfinished thread is waiting");
            // A thread that ends drops its link.
            if has_paused.recv().is_err() {
                unfinished.retain(|number| *number != chosen);
            }
        }
        let results = threads.into_iter().map(|(handle, ..)| handle.join());
        results.map(Result::unwrap).collect()
    })
}
