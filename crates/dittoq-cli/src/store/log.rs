//! Prints the stores' log events, such as a lost server or a full queue, on standard error.

use std::fmt::{Debug, Write as _};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use crate::stderr::report;

/// The modules that log what happens to a store.
const MODULES: [&str; 5] = [
    "dittoq::pipeline::durable",
    "dittoq::pipeline::runtime::storing",
    "dittoq_nats",
    "dittoq_postgres",
    "dittoq_sqlite",
];

pub fn install() {
    _ = tracing::subscriber::set_global_default(StoreLog);
}

/// A subscriber for the events of [`MODULES`]. It ignores spans, and ignores the client libraries,
/// which log the contents of messages.
struct StoreLog;

impl Subscriber for StoreLog {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let module = metadata.module_path().unwrap_or_default();
        let is_from_store = MODULES.iter().any(|it| module.starts_with(it));
        metadata.is_event() && *metadata.level() <= Level::INFO && is_from_store
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = String::new();
        // The message is always the first field.
        event.record(&mut |field: &Field, value: &dyn Debug| {
            _ = match field.name() {
                "message" => write!(line, "{value:?}"),
                name => write!(line, "; {name}: {value:?}"),
            };
        });
        report(&line);
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
