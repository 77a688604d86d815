//! Following a config file as it changes.
//!
//! The file is polled and compared by content. That sees an edit in place, a rename over it and a
//! swapped symlink alike, on any file system.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::error::{Place, Problem};
use super::{Config, ConfigError, file};

const POLL: Duration = Duration::from_millis(250);

type Content = Result<String, Problem>;

/// Follows a config file until it is dropped. See [`Config::watch`].
#[derive(Debug)]
#[must_use = "the watch ends when this is dropped"]
pub struct Watch {
    error: Arc<Mutex<Option<ConfigError>>>,
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Config {
    /// Loads the file at `path` and calls `apply` with it: once now, and again from a thread of its
    /// own within about half a second of each change.
    ///
    /// A change that leaves the file invalid, empty or missing does not reach `apply`, so the old
    /// settings stay. It is logged as a `tracing` error, and shown by [`Watch::error`] until it is
    /// mended. `apply` gets the file and the environment, to which `reload` adds the settings that
    /// were [made in code](Self::with_setting).
    ///
    /// ```no_run
    /// use dittoq::Config;
    ///
    /// let (tx, rx) = Config::load("dittoq.toml")?.channel("jobs").build::<u64>()?;
    /// // A weak sender, so that the watch does not hold the channel open.
    /// let jobs = tx.downgrade();
    /// let _watch = Config::watch("dittoq.toml", move |config| {
    ///     if let Some(jobs) = jobs.upgrade() {
    ///         jobs.reload(config);
    ///     }
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`Config::load`], and if `path` is not a regular file.
    pub fn watch(
        path: impl AsRef<Path>,
        mut apply: impl FnMut(&Config) + Send + 'static,
    ) -> Result<Watch, ConfigError> {
        // The process may change its directory later.
        let path = path.as_ref();
        let path: Arc<Path> = std::path::absolute(path).map_or_else(|_| path.into(), Into::into);
        let place = Place::File(path.clone());
        let first = read(&path);
        apply(&parse(&first, &path)?);

        let error = Arc::new(Mutex::new(None));
        let shown = error.clone();
        let (stop, stopped) = mpsc::channel();
        let follow = move || {
            let mut changes = Changes::after(first);
            while stopped.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                let Some(content) = changes.settled(read(&path)) else {
                    continue;
                };
                let outcome = parse_change(content, &path).map(|config| apply(&config));
                match &outcome {
                    Ok(()) => tracing::info!(file = %path.display(), "reloaded the config"),
                    Err(error) => tracing::error!(%error, "keeping the old settings"),
                }
                *shown.lock().unwrap_or_else(PoisonError::into_inner) = outcome.err();
            }
        };
        let thread = thread::Builder::new()
            .name("dittoq-watch".into())
            .spawn(follow)
            .map_err(|error| place.problem(format!("cannot start a thread to watch: {error}")))?;
        Ok(Watch {
            error,
            stop,
            thread: Some(thread),
        })
    }
}

impl Watch {
    /// Why the file as it stands was not applied, or `None` if it was.
    pub fn error(&self) -> Option<ConfigError> {
        let error = self.error.lock().unwrap_or_else(PoisonError::into_inner);
        error.clone()
    }
}

impl Drop for Watch {
    /// Waits for a call of `apply` that is under way; none begins afterwards.
    fn drop(&mut self) {
        _ = self.stop.send(());
        let other = |it: &JoinHandle<()>| it.thread().id() != thread::current().id();
        if let Some(thread) = self.thread.take().filter(other) {
            _ = thread.join();
        }
    }
}

fn read(path: &Arc<Path>) -> Content {
    // Opening a pipe would wait for a writer.
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(Place::File(path.clone()).problem("only a regular file can be watched"));
    }
    file::read(path)
}

fn parse(content: &Content, path: &Arc<Path>) -> Result<Config, ConfigError> {
    let text = content.as_ref().map_err(Problem::clone)?;
    Config::from_toml(text, Some(path.clone()))?.with_env()
}

fn parse_change(content: &Content, path: &Arc<Path>) -> Result<Config, ConfigError> {
    match content {
        Ok(text) if file::is_blank(text) => Err(file::emptied(path).into()),
        _ => parse(content, path),
    }
}

/// Tells a finished edit from one under way. The first part of a file may be a valid config, so
/// content counts only once two polls in a row have seen it.
struct Changes {
    handled: Content,
    seen: Content,
}

impl Changes {
    fn after(first: Content) -> Self {
        Self {
            handled: first.clone(),
            seen: first,
        }
    }

    fn settled(&mut self, now: Content) -> Option<&Content> {
        if now != self.seen {
            self.seen = now;
            return None;
        }
        (now != self.handled).then(|| {
            self.handled = now;
            &self.handled
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_half_written_file_is_never_applied() {
        let mut changes = Changes::after(Ok("old".into()));
        let applied: Vec<_> = ["old", "", "ne", "new", "new", "new", "", "new", "new"]
            .into_iter()
            .filter_map(|text| changes.settled(Ok(text.into())).cloned())
            .collect();
        assert_eq!(applied, [Ok("new".into())]);
    }
}
