//! The recorder that `install` gives to the `metrics` facade, for the application's own series.

use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use super::registry;

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// The global recorder, or `None` if the application had already installed its own.
static RECORDER: OnceLock<Option<PrometheusHandle>> = OnceLock::new();

/// Installs the global recorder, unless the process already has one.
pub(super) fn install_once() {
    RECORDER.get_or_init(try_install);
}

fn try_install() -> Option<PrometheusHandle> {
    let recorder = PrometheusBuilder::new().build_recorder();
    let handle = recorder.handle();
    {
        let mut registry = registry::lock();
        metrics::set_global_recorder(recorder).ok()?;
        registry.is_scraped_directly = true;
    }
    // The recorder stores each sample of the application's histograms until a scrape or an upkeep
    // adds it up. Without the upkeep, memory would grow for as long as nobody scrapes.
    let upkeep_handle = handle.clone();
    let upkeep = move || {
        loop {
            thread::sleep(UPKEEP_INTERVAL);
            upkeep_handle.run_upkeep();
        }
    };
    let thread = thread::Builder::new().name("dittoq-upkeep".into());
    if let Err(error) = thread.spawn(upkeep) {
        tracing::warn!(%error, "no thread for upkeep: histograms grow between scrapes");
    }
    Some(handle)
}

/// Renders what the application has recorded, if the global recorder is the one installed here.
pub(super) fn render_application_series() -> Option<String> {
    RECORDER.get()?.as_ref().map(PrometheusHandle::render)
}
