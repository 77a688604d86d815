//! [`Config`], the public handle on a set of settings: how it is loaded, and how it is read.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use serde_core::{Deserialize, Deserializer, de};

use super::admin::AdminSettings;
use super::document::Document;
use super::error::{ConfigError, Location};
use super::file;
use super::nats::NatsSettings;
use super::overrides;
#[cfg(feature = "prometheus")]
use super::settings::MetricsSettings;
use super::settings::Settings;
use super::sql::{PostgresSettings, SqliteSettings};
use super::tree::{self, Entry, Value};

/// The settings of every channel, and of the metrics.
///
/// [`load`](Self::load) and [`from_env`](Self::from_env) read the environment. `Default`, `FromStr`
/// and `Deserialize` do not: follow them with [`with_env`](Self::with_env). `Display` writes the
/// settings in effect as TOML, with secrets masked. A clone is cheap.
///
/// ```
/// use dittoq::{Config, Strategy};
///
/// let config: Config = "[channels.hash]\nstrategy = 'lock-free'".parse()?;
/// assert_eq!(config.settings("hash").strategy(), Strategy::LockFree);
/// assert_eq!(config.settings("other").strategy(), Strategy::SetArray);
/// # Ok::<(), dittoq::config::ConfigError>(())
/// ```
#[derive(Clone, Default)]
pub struct Config {
    pub(super) document: Arc<Document>,
    /// The file that this config was loaded from, if that file was blank.
    pub(super) blank_file: Option<Arc<Path>>,
}

impl Config {
    /// Reads the TOML file at `path`, and then the `DITTOQ__` environment variables.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read or is over 1 MiB, or if a key or value is not valid.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = Arc::from(path.as_ref());
        Self::from_toml(&file::read(&path)?, Some(path))?.with_env()
    }

    /// Returns the built-in defaults, overridden by the `DITTOQ__` environment variables.
    ///
    /// # Errors
    ///
    /// Fails for the same reasons as [`with_env`](Self::with_env).
    pub fn from_env() -> Result<Self, ConfigError> {
        Self::default().with_env()
    }

    /// Returns this config, overridden by the `DITTOQ__` environment variables.
    ///
    /// # Errors
    ///
    /// Fails if such a variable names no key, or if its value is not valid.
    pub fn with_env(self) -> Result<Self, ConfigError> {
        self.with_entries(overrides::from_variables(std::env::vars_os())?)
    }

    /// Returns this config with one key changed, as a command-line option would change it.
    ///
    /// `path` is `SECTION.KEY`, `channels.NAME.KEY` or `schedules.NAME.KEY`. Neither the name nor
    /// `value` takes quotes.
    ///
    /// A pipeline or a channel that has been given the setting keeps it through every `reload`,
    /// including those from a [`watch`](Self::watch). Only another `with_setting` of the same
    /// `path` replaces it.
    ///
    /// ```
    /// let config = dittoq::Config::default().with_setting("channels.hash.workers", 4)?;
    /// assert_eq!(config.settings("hash").workers(), 4);
    /// # Ok::<(), dittoq::config::ConfigError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if `path` names no key, or if the value is not valid.
    pub fn with_setting(self, path: &str, value: impl fmt::Display) -> Result<Self, ConfigError> {
        self.with_entries(vec![overrides::from_path(path, &value.to_string())?])
    }

    /// Returns the settings in effect for `channel`. Its section counts as used from now on.
    pub fn settings(&self, channel: &str) -> Settings {
        self.document.mark_used(channel);
        self.document.settings(channel)
    }

    /// Returns the names of the `[channels.NAME]` sections that no channel has used, through this
    /// config or a clone of it. Once every channel is built, such a name is probably misspelt.
    ///
    /// ```
    /// let config: dittoq::Config = "[channels.hash]\n[channels.reprot]".parse()?;
    /// config.settings("hash");
    /// config.settings("report");
    /// assert_eq!(config.unused_sections(), ["reprot"]);
    /// # Ok::<(), dittoq::config::ConfigError>(())
    /// ```
    pub fn unused_sections(&self) -> Vec<String> {
        self.document.unused()
    }

    /// Returns the `[admin]` section.
    ///
    /// ```
    /// let config: dittoq::Config = "[admin]\nlisten = '127.0.0.1:9465'".parse()?;
    /// assert_eq!(config.admin().listen.as_deref(), Some("127.0.0.1:9465"));
    /// # Ok::<(), dittoq::config::ConfigError>(())
    /// ```
    pub fn admin(&self) -> AdminSettings {
        self.document.admin.resolve()
    }

    /// Returns the `[sqlite]` section.
    ///
    /// ```
    /// let config: dittoq::Config = "[sqlite]\npath = 'jobs.db'".parse()?;
    /// assert_eq!(config.sqlite().path, Some("jobs.db".into()));
    /// # Ok::<(), dittoq::config::ConfigError>(())
    /// ```
    pub fn sqlite(&self) -> SqliteSettings {
        self.document.sqlite.resolve()
    }

    /// Returns the `[postgres]` section.
    ///
    /// ```
    /// let config: dittoq::Config = "[postgres]\nurl = 'postgres://app:secret@db/jobs'".parse()?;
    /// assert_eq!(config.postgres().url.unwrap().to_string(), "postgres://***@db/jobs");
    /// # Ok::<(), dittoq::config::ConfigError>(())
    /// ```
    pub fn postgres(&self) -> PostgresSettings {
        self.document.postgres.resolve()
    }

    /// Returns the `[nats]` section.
    pub fn nats(&self) -> NatsSettings {
        self.document.nats.resolve()
    }

    /// Returns the stages that `[run]` lists for the `dittoq` command, in order. Each has a
    /// [command](Settings::command).
    pub fn run_stages(&self) -> Vec<String> {
        self.document.run.resolve().stages
    }

    #[cfg(feature = "prometheus")]
    pub(crate) fn metrics(&self) -> MetricsSettings {
        self.document.metrics.resolve()
    }

    pub(super) fn from_toml(text: &str, file: Option<Arc<Path>>) -> Result<Self, ConfigError> {
        let config = Self {
            blank_file: file.clone().filter(|_| file::is_blank(text)),
            ..Self::default()
        };
        config.with_entries(tree::parse(text, file)?)
    }

    fn with_entries(mut self, entries: Vec<Entry>) -> Result<Self, ConfigError> {
        if !entries.is_empty() {
            Arc::make_mut(&mut self.document).read(entries)?;
        }
        Ok(self)
    }
}

impl FromStr for Config {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        if text.len() > file::MAX_BYTES {
            return Err(Location::Unknown.problem(file::TOO_LARGE).into());
        }
        Self::from_toml(text, None)
    }
}

impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Table(entries) => Self::default()
                .with_entries(entries)
                .map_err(de::Error::custom),
            _ => Err(de::Error::custom("expected a table of dittoq settings")),
        }
    }
}

impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.document.fmt(f)
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Config").field(&self.to_string()).finish()
    }
}
