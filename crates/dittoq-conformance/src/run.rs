//! Running one case.

use std::time::Duration;

use dittoq::Config;
use dittoq::pipeline::backend::Backend;

use crate::case::Case;
use crate::cases;
use crate::wait::LIMIT;

/// Runs the case that is called `name`, and panics if the backend fails it.
pub fn run(name: &str, backend: impl Backend, config: &Config, patience: Duration) {
    let (needs, body) = cases::find(name).unwrap_or_else(|| panic!("no case is called {name}"));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()
        .expect("a runtime starts");
    runtime.block_on(LIMIT.scope(patience, async {
        let case = Case::new(name, backend, config).await;
        match needs.iter().find(|it| !case.has(**it)) {
            Some(feature) => case.skip(&feature.missing().to_string()),
            None => body(&case).await,
        }
    }));
}
