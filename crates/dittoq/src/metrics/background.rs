//! The thread that publishes the totals to the application's recorder once a second.

use std::panic::catch_unwind;
use std::thread;
use std::time::Duration;

use dittoq_core::sync::MODEL;

use super::publish::{has_global_recorder, publish};
use super::registry::{self, Registry};

const PUBLISH_INTERVAL: Duration = Duration::from_secs(1);

/// Starts the thread, unless it is already running or is not needed.
pub(super) fn ensure_running(registry: &mut Registry) {
    // Neither the model checker nor Miri allows a thread that outlives the test.
    if MODEL || cfg!(miri) || registry.has_background_thread || registry.is_scraped_directly {
        return;
    }
    let thread = thread::Builder::new().name("dittoq-metrics".into());
    // If the thread cannot start, the channel still works, and the next registration tries again.
    registry.has_background_thread = thread.spawn(publish_periodically).is_ok();
}

/// Publishes at each interval. Once the thread is no longer needed, it publishes a last time, so
/// that the recorder gets the final counts of the last source.
fn publish_periodically() {
    loop {
        thread::sleep(PUBLISH_INTERVAL);
        let is_needed = {
            let mut registry = registry::lock();
            let is_needed = registry.aggregator.has_sources() && !registry.is_scraped_directly;
            registry.has_background_thread = is_needed;
            is_needed
        };
        if has_global_recorder() {
            // The panic hook reports a panic, and the other channels must still be published.
            _ = catch_unwind(publish);
        }
        if !is_needed {
            return;
        }
    }
}
