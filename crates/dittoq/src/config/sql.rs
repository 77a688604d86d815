//! The `[sqlite]` and `[postgres]` sections.

use std::path::PathBuf;
use std::time::Duration;

use super::secret::Secret;

const KEEP_ENDED: Duration = Duration::from_secs(24 * 60 * 60);
const DUPLICATE_WINDOW: Duration = Duration::from_secs(10 * 60);

/// Where and how an SQLite store is kept, from [`Config::sqlite`](super::Config::sqlite).
///
/// Each field has the name of its key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SqliteSettings {
    /// The path of the database file. If this is not set, the store is `dittoq.db` in the working
    /// directory.
    pub path: Option<PathBuf>,
    /// When commits reach the disk.
    pub sync: SyncMode,
    /// How long the status of a task is kept after it has ended.
    pub keep_ended: Duration,
    /// How long the store remembers the id of a task that may be sent again.
    pub duplicate_window: Duration,
}

impl Default for SqliteSettings {
    fn default() -> Self {
        Self {
            path: None,
            sync: SyncMode::Full,
            keep_ended: KEEP_ENDED,
            duplicate_window: DUPLICATE_WINDOW,
        }
    }
}

/// When the commits of an SQLite store reach the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SyncMode {
    /// Each commit reaches the disk before it is confirmed.
    Full,
    /// Commits reach the disk at checkpoints, so a power cut can lose the last ones.
    Normal,
}

impl SyncMode {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Full => "full",
            Self::Normal => "normal",
        }
    }
}

/// How to reach a PostgreSQL store, from [`Config::postgres`](super::Config::postgres).
///
/// Each field has the name of its key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PostgresSettings {
    /// The database's URL. It may hold credentials.
    pub url: Option<Secret>,
    /// The most connections that a pipeline opens for its statements.
    pub connections: u32,
    /// How long the status of a task is kept after it has ended.
    pub keep_ended: Duration,
    /// How long the store remembers the id of a task that may be sent again.
    pub duplicate_window: Duration,
}

impl Default for PostgresSettings {
    fn default() -> Self {
        Self {
            url: None,
            connections: 4,
            keep_ended: KEEP_ENDED,
            duplicate_window: DUPLICATE_WINDOW,
        }
    }
}
