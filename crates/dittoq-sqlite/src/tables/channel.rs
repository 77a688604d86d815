//! The row of a channel.

use rusqlite::{Error, Result, params};

use super::ChannelId;
use super::clock::{NEVER, Time};
use super::sql;
use super::transaction::{Snapshot, Transaction};

#[derive(Clone, PartialEq)]
pub struct Channel {
    pub id: ChannelId,
    pub name: String,
    pub is_paused: bool,
    pub held_until: Time,
    pub limits: Option<String>,
    pub hedge_after: Option<Time>,
    pub hedge_credit: Option<i64>,
}

impl Channel {
    pub fn load(store: &Snapshot, id: ChannelId) -> Result<Self> {
        let channel = store.row(sql::LOAD_CHANNEL, [id], |row| {
            Ok(Self {
                id,
                name: row.get(0)?,
                is_paused: row.get(1)?,
                held_until: row.get(2)?,
                limits: row.get(3)?,
                hedge_after: row.get(4)?,
                hedge_credit: row.get(5)?,
            })
        })?;
        channel.ok_or(Error::QueryReturnedNoRows)
    }

    pub fn save(&self, tx: &mut Transaction) -> Result<()> {
        tx.mark_changed(self.id);
        let values = params![
            self.id,
            self.is_paused,
            self.held_until,
            self.limits,
            self.hedge_after,
            self.hedge_credit,
        ];
        tx.execute(sql::SAVE_CHANNEL, values).map(drop)
    }

    /// No task is leased before this time.
    pub fn open_from(&self) -> Time {
        if self.is_paused {
            NEVER
        } else {
            self.held_until
        }
    }
}

pub fn find(store: &Snapshot, name: &str) -> Result<Option<ChannelId>> {
    store.value(sql::FIND_CHANNEL, [name])
}

pub fn names(store: &Snapshot) -> Result<Vec<String>> {
    store.rows(sql::CHANNEL_NAMES, [], |row| row.get(0))
}

pub fn find_or_add(tx: &Transaction, name: &str) -> Result<ChannelId> {
    if let Some(id) = find(tx, name)? {
        return Ok(id);
    }
    tx.execute(sql::ADD_CHANNEL, [name])?;
    Ok(tx.connection.last_insert_rowid())
}

pub fn set_paused(tx: &mut Transaction, id: ChannelId, is_paused: bool) -> Result<()> {
    let channel = Channel::load(tx, id)?;
    Channel {
        is_paused,
        ..channel
    }
    .save(tx)
}
