//! The index. A row replaces any with its key, so a batch is safe to insert twice.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Context;
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, params};

const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    DROP TABLE IF EXISTS files;
    DROP TABLE IF EXISTS lines;
    CREATE TABLE files (path TEXT PRIMARY KEY, sha256 TEXT, bytes INTEGER, lines INTEGER);
    CREATE TABLE lines (path TEXT, number INTEGER, text TEXT, PRIMARY KEY (path, number));
";

#[derive(Clone)]
pub enum Row {
    File {
        path: Arc<Path>,
        sha256: String,
        bytes: i64,
        /// A binary file has none.
        lines: Option<i64>,
    },
    Line {
        path: Arc<Path>,
        number: i64,
        text: String,
    },
}

impl Row {
    pub fn path(&self) -> &Path {
        let (Self::File { path, .. } | Self::Line { path, .. }) = self;
        path
    }
}

pub struct Database(Mutex<Connection>);

impl Database {
    pub fn create(path: &Path) -> anyhow::Result<Self> {
        let create = || {
            let connection = Connection::open(path)?;
            connection.execute_batch(SCHEMA).map(|()| connection)
        };
        let connection = create().with_context(|| format!("cannot make an index in {path:?}"))?;
        Ok(Self(Mutex::new(connection)))
    }

    /// Inserts all of `rows` or none.
    pub fn insert(&self, rows: &[Row]) -> rusqlite::Result<()> {
        let mut connection = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let transaction = connection.transaction()?;
        for row in rows {
            // A path keeps its bytes, even if they are not UTF-8.
            let path = ValueRef::Text(row.path().as_os_str().as_encoded_bytes());
            let path = ToSqlOutput::Borrowed(path);
            match row {
                Row::File {
                    sha256,
                    bytes,
                    lines,
                    ..
                } => transaction
                    .prepare_cached("REPLACE INTO files VALUES (?, ?, ?, ?)")?
                    .execute(params![path, sha256, bytes, lines]),
                Row::Line { number, text, .. } => transaction
                    .prepare_cached("REPLACE INTO lines VALUES (?, ?, ?)")?
                    .execute(params![path, number, text]),
            }?;
        }
        transaction.commit()
    }
}
