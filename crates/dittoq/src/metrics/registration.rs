//! Adding a source to the metrics, and removing it again.

use std::sync::{Arc, Weak};

use super::aggregator::SourceReader;
use super::background;
use super::reading::SourceReading;
use super::registry::{lock, read};
use crate::channel::Source;

/// A source whose cumulative counts, of type `R`, can be read from any thread.
pub(crate) trait ReadCounts<R>: Send + Sync {
    fn reading(&self) -> R;
}

/// A guard that keeps a source in the metrics. When it is dropped, the source's counts stay in the
/// totals, and its gauges are removed.
#[derive(Debug)]
pub(crate) struct Registration {
    id: u64,
}

/// Registers a channel.
pub(super) fn register_channel(name: &str, source: Weak<dyn Source>) -> Registration {
    add_source(
        name,
        Arc::new(move || Some(source.upgrade()?.reading().into())),
    )
}

/// Registers the counts that a server adds to those of channel `name`.
#[cfg(feature = "pipeline")]
pub(crate) fn register_server(name: &str, source: Weak<dyn Source>) -> Registration {
    let reader =
        move || Some(SourceReading::from(source.upgrade()?.reading()).with_depth_on_server());
    add_source(name, Arc::new(reader))
}

/// Registers the stage or the auditor of channel `name`.
pub(crate) fn register_source<R>(name: &str, source: Weak<dyn ReadCounts<R>>) -> Registration
where
    R: Into<SourceReading> + 'static,
{
    add_source(
        name,
        Arc::new(move || Some(source.upgrade()?.reading().into())),
    )
}

fn add_source(name: &str, reader: SourceReader) -> Registration {
    let mut registry = lock();
    let id = registry.aggregator.add_source(name, reader);
    background::ensure_running(&mut registry);
    Registration { id }
}

impl Registration {
    /// Reads the source now. A call just before a change of strategy attributes the counts so far
    /// to the old strategy.
    pub fn refresh(&self) {
        read(self.id);
    }

    /// Records the last reading of a source that can no longer be read, and removes that source.
    pub fn finish(&mut self, last: impl Into<SourceReading>) {
        let last = last.into();
        let aggregator = &mut lock().aggregator;
        aggregator.record(self.id, last);
        aggregator.remove_source(self.id);
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        lock().aggregator.remove_source(self.id);
    }
}
