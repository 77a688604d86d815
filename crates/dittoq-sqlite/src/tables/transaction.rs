//! A connection within a transaction, with the time and the counters that hold throughout it.

use std::ops::Deref;
use std::time::Duration;

use rusqlite::types::FromSql;
use rusqlite::{Connection, OptionalExtension, Params, Result, Row};

use super::ChannelId;
use super::clock::Clock;
use super::sql;

/// The store at one moment.
pub struct Snapshot<'a> {
    pub connection: &'a Connection,
    pub clock: Clock,
    last_id: i64,
    last_token: i64,
}

impl<'a> Snapshot<'a> {
    pub fn new(connection: &'a Connection) -> Result<Self> {
        let mut statement = connection.prepare_cached(sql::READ_STORE)?;
        statement.query_row([], |row| {
            Ok(Self {
                connection,
                clock: Clock::read(row.get(0)?, row.get(1)?),
                last_id: row.get(2)?,
                last_token: row.get(3)?,
            })
        })
    }

    /// The first row of a query.
    pub fn row<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut statement = self.connection.prepare_cached(sql)?;
        statement.query_row(params, read).optional()
    }

    pub fn rows<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut statement = self.connection.prepare_cached(sql)?;
        statement.query_map(params, read)?.collect()
    }

    /// The first column of the first row.
    pub fn value<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<Option<T>> {
        self.row(sql, params, |row| row.get(0))
    }

    pub fn exists(&self, sql: &str, params: impl Params) -> Result<bool> {
        self.connection.prepare_cached(sql)?.exists(params)
    }

    /// Whether there are statuses, message ids or keys to [forget](Transaction::forget_expired).
    pub fn has_expired(&self) -> Result<bool> {
        self.exists(sql::HAS_EXPIRED, [self.clock.now])
    }
}

/// How long a process has the store remember what it writes.
#[derive(Clone, Copy)]
pub struct Retention {
    pub keep_ended: Duration,
    pub duplicate_window: Duration,
}

/// The store, while this connection has its write lock.
pub struct Transaction<'a> {
    snapshot: Snapshot<'a>,
    pub retention: Retention,
    changed: Vec<ChannelId>,
}

impl<'a> Transaction<'a> {
    pub fn new(connection: &'a Connection, retention: Retention) -> Result<Self> {
        Ok(Self {
            snapshot: Snapshot::new(connection)?,
            retention,
            changed: Vec::new(),
        })
    }

    /// Gives the number of rows that the statement has changed.
    pub fn execute(&self, sql: &str, params: impl Params) -> Result<usize> {
        self.connection.prepare_cached(sql)?.execute(params)
    }

    pub fn next_id(&mut self) -> i64 {
        self.snapshot.last_id += 1;
        self.last_id
    }

    /// A number above every earlier one, for a lease or for a key's turn.
    pub fn next_token(&mut self) -> i64 {
        self.snapshot.last_token += 1;
        self.last_token
    }

    /// Notes that the workers that wait on a channel should look at it again.
    pub fn mark_changed(&mut self, channel: ChannelId) {
        if !self.changed.contains(&channel) {
            self.changed.push(channel);
        }
    }

    /// Removes up to `most` each of the statuses, message ids and idle keys whose time is over.
    /// Says whether more may be left.
    pub fn forget_expired(&self, most: usize) -> Result<bool> {
        let forget = |sql| self.execute(sql, [self.clock.now, most as i64]);
        let counts = [
            forget(sql::FORGET_STATUSES)?,
            forget(sql::FORGET_MESSAGES)?,
            forget(sql::FORGET_PARTITIONS)?,
        ];
        Ok(counts.contains(&most))
    }

    /// Writes the clock and the counters, and gives the channels that have changed.
    pub fn finish(self) -> Result<Vec<ChannelId>> {
        let Clock { now, skew, .. } = self.clock;
        self.execute(sql::WRITE_STORE, [skew, now, self.last_id, self.last_token])?;
        Ok(self.changed)
    }
}

impl<'a> Deref for Transaction<'a> {
    type Target = Snapshot<'a>;

    fn deref(&self) -> &Self::Target {
        &self.snapshot
    }
}
