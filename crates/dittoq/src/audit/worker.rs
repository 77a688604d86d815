//! The one thread that does the rounds of every audit. It sleeps while no audited call is made.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Instant;

use dittoq_core::sync::MODEL;

use super::Auditor;

/// Has the thread do an audit's rounds until that goes dormant.
#[cold]
pub(super) fn submit(auditor: Arc<Auditor>) {
    static INBOX: OnceLock<Sender<Arc<Auditor>>> = OnceLock::new();
    // A model checker, or Miri, wants no thread that outlives the test.
    if MODEL || cfg!(miri) {
        return;
    }
    let inbox = INBOX.get_or_init(|| {
        let (inbox, submitted) = mpsc::channel();
        let thread = thread::Builder::new().name("dittoq-audit".into());
        if let Err(error) = thread.spawn(move || serve(&submitted)) {
            tracing::warn!(%error, "cannot start the audit thread; audits advance only when read");
        }
        inbox
    });
    _ = inbox.send(auditor);
}

fn serve(submitted: &Receiver<Arc<Auditor>>) {
    let mut active: Vec<(Instant, Arc<Auditor>)> = Vec::new();
    loop {
        let first = match active.iter().map(|(due, _)| *due).min() {
            Some(due) => submitted
                .recv_timeout(due.saturating_duration_since(Instant::now()))
                .ok(),
            None => submitted.recv().ok(),
        };
        let now = Instant::now();
        active.extend(
            first
                .into_iter()
                .chain(submitted.try_iter())
                .map(|new| (now, new)),
        );
        active.retain_mut(|(due, auditor)| {
            if *due > now {
                return true;
            }
            // A `tracing` subscriber may panic. The hook has reported it, and other audits go on.
            let next = catch_unwind(AssertUnwindSafe(|| auditor.work()));
            next.ok().flatten().map(|next| *due = next).is_some()
        });
    }
}
