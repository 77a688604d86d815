//! What `[metrics]` asks for: a server, a file at exit, or both.

mod file;
mod server;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;
use std::{fmt, io, thread};

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use super::{registry, render};
use crate::Config;
use server::Server;

const UPKEEP: Duration = Duration::from_secs(1);

/// The global recorder, or `None` if the application had installed its own.
static RECORDER: OnceLock<Option<PrometheusHandle>> = OnceLock::new();

/// Does what the `[metrics]` section of `config` asks: serves `/metrics` at `listen`, and writes
/// `file` when the returned guard is dropped. Nothing listens unless the config says so.
///
/// The server has a thread of its own, so this works inside a tokio runtime and without one. Unless
/// the application has installed a `metrics` recorder already, this installs one, and whatever the
/// application records is exported beside dittoq's series.
///
/// ```
/// let config: dittoq::Config = "[metrics]\nlisten = '127.0.0.1:0'".parse()?;
/// let exporter = dittoq::metrics::install(&config)?;
/// println!("scrape http://{}/metrics", exporter.local_addr().unwrap());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If the address cannot be bound, or the file could not be written.
pub fn install(config: &Config) -> Result<Exporter, ExporterError> {
    let settings = config.metrics();
    let prepare = |path: PathBuf| file::prepare(&path).map_err(ExporterError::file(&path));
    let file = settings.file.map(prepare).transpose()?;
    let serve = |address: String| {
        Server::start(&address).map_err(|cause| ExporterError {
            action: format!("serve metrics at {address}"),
            cause,
        })
    };
    let server = settings.listen.map(serve).transpose()?;
    RECORDER.get_or_init(install_recorder);
    Ok(Exporter { server, file })
}

fn install_recorder() -> Option<PrometheusHandle> {
    let recorder = PrometheusBuilder::new().build_recorder();
    let handle = recorder.handle();
    {
        let mut registry = registry::lock();
        metrics::set_global_recorder(recorder).ok()?;
        registry.exporting = true;
    }
    // The recorder keeps the application's histogram samples until a scrape or an upkeep.
    let kept = handle.clone();
    let upkeep = move || {
        loop {
            thread::sleep(UPKEEP);
            kept.run_upkeep();
        }
    };
    let thread = thread::Builder::new().name("dittoq-upkeep".into());
    if let Err(error) = thread.spawn(upkeep) {
        tracing::warn!(%error, "no thread for upkeep: histograms grow between scrapes");
    }
    Some(handle)
}

/// What the application has recorded through the recorder from [`install`].
pub(super) fn application_series() -> Option<String> {
    RECORDER.get()?.as_ref().map(PrometheusHandle::render)
}

/// The guard from [`install`]. Dropping it stops the server and writes the file.
///
/// Keep it in a variable of `main`. `std::process::exit` runs no destructor, so call
/// [`finish`](Self::finish) before that.
#[derive(Debug)]
#[must_use = "the server stops, and the file is written, when this is dropped"]
pub struct Exporter {
    server: Option<Server>,
    file: Option<PathBuf>,
}

impl Exporter {
    /// The address being served, with the port that the system chose if the config said 0.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.server.as_ref().map(Server::address)
    }

    /// Stops the server and writes the file, as a drop does.
    ///
    /// # Errors
    ///
    /// If the file cannot be written, which a drop can only log.
    pub fn finish(mut self) -> Result<(), ExporterError> {
        self.write_file()
    }

    fn write_file(&mut self) -> Result<(), ExporterError> {
        match self.file.take() {
            Some(path) => file::write(&path, &render()).map_err(ExporterError::file(&path)),
            None => Ok(()),
        }
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        if let Err(error) = self.write_file() {
            tracing::error!(%error, "the metrics were not saved");
        }
    }
}

/// The metrics cannot be served or saved. The message names the address or the file.
#[derive(thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct ExporterError {
    action: String,
    cause: io::Error,
}

impl ExporterError {
    /// What the system objected to, such as [`io::ErrorKind::AddrInUse`].
    pub fn kind(&self) -> io::ErrorKind {
        self.cause.kind()
    }

    fn file(path: &std::path::Path) -> impl FnOnce(io::Error) -> Self {
        let action = format!("write metrics to {}", path.display());
        |cause| Self { action, cause }
    }
}

// `main` and `unwrap` print an error with `Debug`, and the message is what their reader needs.
impl fmt::Debug for ExporterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
