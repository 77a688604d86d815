//! Following a config file as it changes.
//!
//! The file is polled, and its content is compared with what was read before. That works on any
//! file system, and detects an edit in place, a rename over the file and a changed symlink alike.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::error::{ConfigError, Location, Problem};
use super::file;
use super::handle::Config;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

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
    /// settings stay. The problem is logged as a `tracing` error, and [`Watch::error`] returns it
    /// until it is fixed. The config that `apply` gets is made from the file and the environment. A
    /// `reload` then adds the settings that were [made in code](Self::with_setting).
    ///
    /// A change in a section that is read only at the start, such as `[metrics]`, is logged as a
    /// warning.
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
    /// Fails for the same reasons as [`Config::load`], and also if `path` is not a regular file.
    pub fn watch(
        path: impl AsRef<Path>,
        mut apply: impl FnMut(&Config) + Send + 'static,
    ) -> Result<Watch, ConfigError> {
        // The path is made absolute, because the process may change its directory later.
        let path = path.as_ref();
        let path: Arc<Path> = std::path::absolute(path).map_or_else(|_| path.into(), Into::into);
        let location = Location::File(path.clone());
        let first = read(&path);
        let first_config = parse(&first, &path)?;
        apply(&first_config);

        let error = Arc::new(Mutex::new(None));
        let shown = error.clone();
        let (stop, stopped) = mpsc::channel();
        let follow = move || {
            let mut debouncer = Debouncer::new(first);
            while stopped.recv_timeout(POLL_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let Some(content) = debouncer.stable_change(read(&path)) else {
                    continue;
                };
                let outcome = parse_change(content, &path).map(|config| {
                    config.warn_of_changes_that_need_a_restart(&first_config);
                    apply(&config);
                });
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
            .map_err(|error| {
                location.problem(format!("cannot start a thread to watch: {error}"))
            })?;
        Ok(Watch {
            error,
            stop,
            thread: Some(thread),
        })
    }
}

impl Watch {
    /// Returns why the current content of the file was not applied, or `None` if it was applied.
    pub fn error(&self) -> Option<ConfigError> {
        let error = self.error.lock().unwrap_or_else(PoisonError::into_inner);
        error.clone()
    }
}

impl Drop for Watch {
    /// Waits for any call of `apply` that is in progress. No call begins afterwards.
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
        return Err(Location::File(path.clone()).problem("only a regular file can be watched"));
    }
    file::read(path)
}

fn parse(content: &Content, path: &Arc<Path>) -> Result<Config, ConfigError> {
    let text = content.as_ref().map_err(Problem::clone)?;
    Config::from_toml(text, Some(path.clone()))?.with_env()
}

fn parse_change(content: &Content, path: &Arc<Path>) -> Result<Config, ConfigError> {
    match content {
        Ok(text) if file::is_blank(text) => Err(file::blank_file_problem(path).into()),
        _ => parse(content, path),
    }
}

/// Tells a finished edit from one that is still in progress. A half-written file may be a valid
/// config, so new content counts only once two polls in a row have seen it.
struct Debouncer {
    handled: Content,
    seen: Content,
}

impl Debouncer {
    fn new(first: Content) -> Self {
        Self {
            handled: first.clone(),
            seen: first,
        }
    }

    fn stable_change(&mut self, now: Content) -> Option<&Content> {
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
        let mut debouncer = Debouncer::new(Ok("old".into()));
        let applied: Vec<_> = ["old", "", "ne", "new", "new", "new", "", "new", "new"]
            .into_iter()
            .filter_map(|text| debouncer.stable_change(Ok(text.into())).cloned())
            .collect();
        assert_eq!(applied, [Ok("new".into())]);
    }
}
