//! The process's one aggregator, and the lock that guards it.
//!
//! No source may be read, and no recorder may be called, while the lock is held. The thread that
//! reads a channel may end up with the last reference to it. Dropping that channel takes this lock
//! again, and runs the `Drop` of the user's tasks.

#[cfg(feature = "pipeline")]
use std::sync::Arc;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::aggregator::Aggregator;

pub(super) struct Registry {
    pub aggregator: Aggregator,
    /// Whether the global recorder is the one from `install`. Scrapes then read the aggregator
    /// directly, so nothing has to be published.
    pub is_scraped_directly: bool,
    /// Whether the thread that publishes once a second is running.
    pub has_background_thread: bool,
}

pub(super) fn lock() -> MutexGuard<'static, Registry> {
    static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
        aggregator: Aggregator::new(),
        is_scraped_directly: false,
        has_background_thread: false,
    });
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Reads source `id`, and records the reading.
pub(super) fn read(id: u64) {
    let reader = lock().aggregator.reader(id);
    if let Some(reading) = reader.and_then(|reader| reader()) {
        lock().aggregator.record(id, reading);
    }
}

/// Returns the names of the process's live channels, and of those that were dropped most recently.
#[cfg(feature = "pipeline")]
pub(crate) fn channel_names() -> Vec<Arc<str>> {
    lock().aggregator.names()
}

/// Reads every source, and returns the registry, locked.
pub(super) fn read_all() -> MutexGuard<'static, Registry> {
    let source_ids = lock().aggregator.source_ids();
    source_ids.into_iter().for_each(read);
    lock()
}
