//! Captures what dittoq logs through `tracing`.

use std::sync::Arc;

/// The lines that `body` logs on this thread, each beginning with its level.
pub fn logged(body: impl FnOnce()) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt().without_time().with_target(false);
    let subscriber = subscriber.with_writer(Arc::new(file.reopen().unwrap()));
    // With only one subscriber in the process, a thread that has none could disable an event.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    tracing::subscriber::with_default(subscriber.finish(), body);
    let text = std::fs::read_to_string(file).unwrap();
    text.lines().map(|line| line.trim().to_owned()).collect()
}
