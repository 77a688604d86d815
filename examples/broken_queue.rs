//! Catches a broken queue while it runs, and prints the witness.
//!
//! ```sh
//! cargo run --example broken-queue -- witness.jsonl
//! dittoq check witness.jsonl --model queue --exact --timeline witness.svg
//! ```

use std::sync::Mutex;
use std::thread;

use dittoq::audit::{Audited, Collection, Model, Recorder, Verdict, Violation};

/// A queue made of two stacks. No task is ever lost, and it passes most tests.
struct TwoStacks<T> {
    stacks: Mutex<(Vec<T>, Vec<T>)>,
}

impl<T: Send> Collection<T> for TwoStacks<T> {
    fn put(&self, task: T) {
        self.stacks.lock().unwrap().0.push(task);
    }

    fn take(&self) -> Option<T> {
        let (inbox, outbox) = &mut *self.stacks.lock().unwrap();
        // The bug: the outbox may be refilled only when it is empty, or its tasks are overtaken.
        if outbox.is_empty() || inbox.len() >= 100 {
            outbox.extend(inbox.drain(..).rev());
        }
        outbox.pop()
    }
}

/// Uses the queue in ever larger bursts, until the audit objects.
fn hunt() -> Option<Violation> {
    let queue = Audited::builder("two-stacks", Model::QUEUE.exact())
        .recorder(Recorder::AlgorithmW)
        .build(TwoStacks {
            stacks: Mutex::default(),
        });
    for burst in 1..=200 {
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    (0..burst).for_each(|task| queue.put(format!("task {task}")));
                    queue.take();
                });
            }
        });
        while queue.take().is_some() {}
        if let Verdict::Violated(violation) = queue.audit().verdict() {
            println!("Caught in bursts of {burst} tasks.");
            return Some(violation);
        }
    }
    None
}

fn main() -> anyhow::Result<()> {
    let Some(violation) = hunt() else {
        anyhow::bail!("the audit found nothing");
    };
    println!("{violation}");
    if let Some(path) = std::env::args_os().nth(1) {
        violation.save(&path)?;
        println!("The witness is in {}.", path.display());
    }
    Ok(())
}

#[test]
fn the_audit_catches_the_overtaking() {
    let violation = hunt().expect("a violation");
    assert!(violation.reason().contains("was put before"), "{violation}");
}
