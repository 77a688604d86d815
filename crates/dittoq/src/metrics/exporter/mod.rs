//! The exporter that the `[metrics]` section configures: a server, a file written at exit, or both.

mod file;
mod server;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::{fmt, io};

use super::global_recorder;
use super::render::render;
use crate::config::Config;
use server::Server;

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
/// Fails if the address cannot be bound, or if the file is not writable.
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
    global_recorder::install_once();
    Ok(Exporter { server, file })
}

/// The guard that [`install`] returns. Dropping it stops the server and writes the file.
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
    /// Returns the address being served. If the config gave port 0, this has the port that the
    /// system chose.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.server.as_ref().map(Server::address)
    }

    /// Stops the server and writes the file, as a drop does.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be written. A drop can only log that error.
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

/// The error when the metrics cannot be served or saved. Its message names the address or the file.
#[derive(thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct ExporterError {
    action: String,
    cause: io::Error,
}

impl ExporterError {
    /// Returns the kind of the underlying I/O error, such as [`io::ErrorKind::AddrInUse`].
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
