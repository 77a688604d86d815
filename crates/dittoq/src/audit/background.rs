//! The one thread that runs the rounds of every audit. It sleeps while no audited call is made.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Instant;

use dittoq_core::sync::MODEL;

/// Work that the background thread repeats.
pub(super) trait Periodic: Send + Sync {
    /// Does the work once. Returns when it is due again, or `None` if the thread should drop it
    /// until it is submitted again.
    fn run(&self) -> Option<Instant>;
}

/// Hands `work` to the background thread, and starts that thread if this is the first call.
#[cold]
pub(super) fn submit(work: Arc<dyn Periodic>) {
    static SENDER: OnceLock<Sender<Arc<dyn Periodic>>> = OnceLock::new();
    // Neither the model checker nor Miri allows a thread that outlives the test.
    if MODEL || cfg!(miri) {
        return;
    }
    let sender = SENDER.get_or_init(|| {
        let (sender, submitted) = mpsc::channel();
        let thread = thread::Builder::new().name("dittoq-audit".into());
        if let Err(error) = thread.spawn(move || run_forever(&submitted)) {
            tracing::warn!(%error, "cannot start the audit thread; audits advance only when read");
        }
        sender
    });
    _ = sender.send(work);
}

fn run_forever(submitted: &Receiver<Arc<dyn Periodic>>) {
    let mut active: Vec<(Instant, Arc<dyn Periodic>)> = Vec::new();
    loop {
        let first = match active.iter().map(|(due, _)| *due).min() {
            Some(due) => submitted
                .recv_timeout(due.saturating_duration_since(Instant::now()))
                .ok(),
            None => submitted.recv().ok(),
        };
        let now = Instant::now();
        let arrived = first.into_iter().chain(submitted.try_iter());
        active.extend(arrived.map(|work| (now, work)));
        active.retain_mut(|(due, work)| {
            if *due > now {
                return true;
            }
            // A `tracing` subscriber may panic. The panic hook has then reported it, and the other
            // audits must go on.
            let Ok(Some(next)) = catch_unwind(AssertUnwindSafe(|| work.run())) else {
                return false;
            };
            *due = next;
            true
        });
    }
}
