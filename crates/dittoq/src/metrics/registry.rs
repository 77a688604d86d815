//! The process's one ledger, the sources that report to it, and the tick that publishes it.
//!
//! No source is read, and no recorder called, with the lock held. A reader may be left holding the
//! last reference to a channel, whose drop comes back here and runs the tasks' own `Drop`.

use std::panic::catch_unwind;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use super::ledger::{Ledger, Probe};
use super::publish::{has_global_recorder, publish};
use super::series::Sample;
use crate::channel::Source;

const TICK: Duration = Duration::from_secs(1);

pub(super) struct Registry {
    pub ledger: Ledger,
    /// The global recorder is the one from `install`, whose scrapes read the ledger itself.
    pub exporting: bool,
    ticking: bool,
}

pub(super) fn lock() -> MutexGuard<'static, Registry> {
    static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
        ledger: Ledger::new(),
        exporting: false,
        ticking: false,
    });
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Something whose cumulative counts, an `R`, can be read from any thread.
pub(crate) trait Report<R>: Send + Sync {
    fn reading(&self) -> R;
}

/// A source's place in the metrics. When it is dropped, the counts stay and the gauges go.
#[derive(Debug)]
pub(crate) struct Registration {
    id: u64,
}

/// Publishes the series of a channel.
pub(crate) fn register(name: &str, source: Weak<dyn Source>) -> Registration {
    open(
        name,
        Arc::new(move || Some(source.upgrade()?.reading().into())),
    )
}

/// Publishes what a server adds to the series of channel `name`.
#[cfg(feature = "pipeline")]
pub(crate) fn register_server(name: &str, source: Weak<dyn Source>) -> Registration {
    let sample = move || Some(Sample::from(source.upgrade()?.reading()).on_server());
    open(name, Arc::new(sample))
}

/// Publishes the series of the stage or the auditor of channel `name`.
pub(crate) fn report<R>(name: &str, source: Weak<dyn Report<R>>) -> Registration
where
    R: Into<Sample> + 'static,
{
    open(
        name,
        Arc::new(move || Some(source.upgrade()?.reading().into())),
    )
}

fn open(name: &str, probe: Probe) -> Registration {
    let mut registry = lock();
    let id = registry.ledger.open(name, probe);
    // A model checker, or Miri, wants no thread that outlives the test.
    if !registry.ticking && !dittoq_core::sync::MODEL && !cfg!(miri) && !registry.exporting {
        let thread = thread::Builder::new().name("dittoq-metrics".into());
        // If it cannot start, the channel still works, and the next one tries again.
        registry.ticking = thread.spawn(tick).is_ok();
    }
    Registration { id }
}

impl Registration {
    /// Reads the source now. Before a strategy swap, that books its counts to the old strategy.
    pub fn refresh(&self) {
        read(self.id);
    }

    /// Takes the last reading of a source that can no longer be reached.
    pub fn finish(&mut self, last: impl Into<Sample>) {
        let last = last.into();
        let ledger = &mut lock().ledger;
        ledger.enter(self.id, last);
        ledger.close(self.id);
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        lock().ledger.close(self.id);
    }
}

fn read(id: u64) {
    let probe = lock().ledger.probe(id);
    if let Some(sample) = probe.and_then(|probe| probe()) {
        lock().ledger.enter(id, sample);
    }
}

/// The names of the process's channels, and of the latest that have gone.
#[cfg(feature = "pipeline")]
pub(crate) fn channel_names() -> Vec<Arc<str>> {
    lock().ledger.names()
}

/// Brings the ledger up to date with every source.
pub(super) fn read_all() -> MutexGuard<'static, Registry> {
    let ids = lock().ledger.ids();
    ids.into_iter().for_each(read);
    lock()
}

/// Publishes once a second, until it has published the end of the last source.
fn tick() {
    loop {
        thread::sleep(TICK);
        let last = {
            let mut registry = lock();
            registry.ticking = registry.ledger.has_sources() && !registry.exporting;
            !registry.ticking
        };
        if has_global_recorder() {
            // The panic hook has reported it, and the other channels still need their tick.
            _ = catch_unwind(publish);
        }
        if last {
            return;
        }
    }
}
