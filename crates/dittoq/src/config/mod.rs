//! Settings from a file and the environment.
//!
//! ```toml
//! [metrics]
//! listen = "127.0.0.1:9464"
//!
//! [defaults]
//! capacity = 1024
//!
//! [channels.hash]
//! strategy = "set-queue"
//! workers = 4
//! ```
//!
//! A channel takes each key from its own section. If the key is not there, it comes from
//! `[defaults]`, and failing that from the built-in default. [`Settings`] has a getter for every
//! key. Within a section, an environment variable such as `DITTOQ__CHANNELS__HASH__STRATEGY`
//! overrides the file.

mod admin;
mod channel;
mod document;
mod error;
mod file;
mod handle;
mod keys;
mod layer;
mod lookalike;
mod nats;
mod overrides;
mod reload;
mod schedules;
mod secret;
mod settings;
mod sql;
#[cfg(feature = "pipeline")]
mod stages;
#[cfg(feature = "pipeline")]
mod timetable;
mod tree;
#[cfg(feature = "pipeline")]
mod unused;
mod values;
mod watch;

pub use admin::AdminSettings;
pub use error::ConfigError;
pub use handle::Config;
pub use nats::NatsSettings;
pub use secret::Secret;
#[cfg(feature = "pipeline")]
pub(crate) use settings::TaskLimits;
pub use settings::{Duplicates, Hedge, Missed, Rate, Settings, Transport, UnreadDeadTasks};
pub use sql::{PostgresSettings, SqliteSettings, SyncMode};
#[cfg(feature = "pipeline")]
pub use timetable::{Schedule, Tick};
pub use watch::Watch;
