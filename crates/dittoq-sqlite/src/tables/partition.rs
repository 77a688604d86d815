//! The turns and the limits of a channel's keys.
//!
//! A key has a row while it has a queued task, owes time to its rate, or is held. Only a worker
//! knows the limits. So whoever changes a task merely [touches](touch) its key, which makes the row
//! due for review, and a lease reviews such rows. Keyed tasks stay in the channel's own order all
//! the while, so a worker without partitions leases them like any other.

use dittoq::pipeline::backend::Partitioning;
use rusqlite::{Result, Row, params};

use super::ChannelId;
use super::clock::{NEVER, Time, micros};
use super::row::{KEYED, Key, RETRYING};
use super::sql;
use super::transaction::{Snapshot, Transaction};

/// It could be served when it was last reviewed.
const READY: i64 = 0;
/// It has a queued task, and is to be reviewed.
const WAITING: i64 = 1;
/// It has no queued task.
const IDLE: i64 = 2;

/// The schema explains the fields.
pub struct Partition {
    channel: ChannelId,
    name: String,
    state: i64,
    at: Time,
    turn: i64,
    ready_since: Option<Time>,
    refilled_at: Time,
    held_until: Time,
    is_stored: bool,
}

impl Partition {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            channel: row.get(0)?,
            name: row.get(1)?,
            state: row.get(2)?,
            at: row.get(3)?,
            turn: row.get(4)?,
            ready_since: row.get(5)?,
            refilled_at: row.get(6)?,
            held_until: row.get(7)?,
            is_stored: true,
        })
    }

    /// A key that has no row is idle.
    pub fn load(store: &Snapshot, channel: ChannelId, name: &str) -> Result<Self> {
        let found = store.row(sql::LOAD_PARTITION, (channel, name), Self::read)?;
        Ok(found.unwrap_or_else(|| Self {
            channel,
            name: name.to_owned(),
            state: IDLE,
            at: 0,
            turn: 0,
            ready_since: None,
            refilled_at: 0,
            held_until: 0,
            is_stored: false,
        }))
    }

    fn first(store: &Snapshot, channel: ChannelId, state: i64) -> Result<Option<Self>> {
        store.row(
            sql::FIRST_PARTITIONS,
            [channel, state, NEVER, 1],
            Self::read,
        )
    }

    fn save(&self, tx: &Transaction) -> Result<()> {
        let values = params![
            self.channel,
            self.name,
            self.state,
            self.at,
            self.turn,
            self.ready_since,
            self.refilled_at,
            self.held_until,
        ];
        tx.execute(sql::SAVE_PARTITION, values).map(drop)
    }

    /// The key and the head start of its next task.
    fn next_task(&self, store: &Snapshot) -> Result<Option<(Key, Time)>> {
        let values = (self.channel, &self.name, KEYED);
        store.row(sql::FIRST_OF_PARTITION, values, |row| {
            Ok((row.get(0)?, row.get(1)?))
        })
    }

    /// When its limits allow another lease. It is `NEVER` if one of its tasks must change first.
    pub fn allowed_from(&self, store: &Snapshot, limits: &Partitioning) -> Result<Time> {
        if let Some(workers) = limits.workers {
            let leases = store.value(sql::LEASES_OF_PARTITION, (self.channel, &self.name))?;
            let retrying = (self.channel, &self.name, RETRYING);
            if leases.unwrap_or(0_u32) as usize >= workers
                || workers == 1 && store.exists(sql::FIRST_OF_PARTITION, retrying)?
            {
                return Ok(NEVER);
            }
        }
        let earned_at = limits.interval.map_or(0, |interval| {
            self.refilled_at - micros(interval.saturating_mul(limits.burst.saturating_sub(1)))
        });
        Ok(earned_at.max(self.held_until))
    }

    /// Counts a lease against its rate.
    pub fn charge(&mut self, limits: &Partitioning, now: Time) {
        if let Some(interval) = limits.interval {
            self.refilled_at = (self.refilled_at.max(now) + micros(interval)).min(NEVER);
        }
    }

    pub fn hold(&mut self, until: Time) {
        (self.held_until, self.ready_since) = (self.held_until.max(until), None);
    }

    /// Saves it as due for review, after a change at `time`.
    pub fn save_for_review(mut self, tx: &mut Transaction, time: Time) -> Result<()> {
        if self.next_task(tx)?.is_none() {
            return self.retire(tx);
        }
        match self.ready_since {
            Some(since) => self.at = since,
            None if self.state == WAITING && self.at <= time => {}
            None => (self.at, self.turn) = (time, tx.next_token()),
        }
        self.state = WAITING;
        self.save(tx)
    }

    /// Saves it as ready, waiting or idle, whichever it is under `limits`.
    fn review(mut self, tx: &Transaction, limits: &Partitioning) -> Result<()> {
        let Some((_, head_start)) = self.next_task(tx)? else {
            return self.retire(tx);
        };
        let from = self.allowed_from(tx, limits)?;
        if from <= tx.clock.now {
            let since = *self.ready_since.get_or_insert(self.at.max(from));
            (self.state, self.at) = (READY, since - head_start);
        } else {
            (self.state, self.at, self.ready_since) = (WAITING, from, None);
        }
        self.save(tx)
    }

    /// Keeps the row of a key with no queued task only while its rate or its hold needs it.
    fn retire(mut self, tx: &Transaction) -> Result<()> {
        (self.state, self.ready_since) = (IDLE, None);
        self.at = self.refilled_at.max(self.held_until);
        if self.at > tx.clock.now {
            self.save(tx)?;
        } else if self.is_stored {
            tx.execute(sql::REMOVE_PARTITION, (self.channel, &self.name))?;
        }
        Ok(())
    }
}

/// Notes that a task of this key has changed at `time`.
pub fn touch(tx: &mut Transaction, channel: ChannelId, name: &str, time: Time) -> Result<()> {
    Partition::load(tx, channel, name)?.save_for_review(tx, time)
}

/// A text that differs when the limits do.
pub fn describe(limits: &Partitioning) -> String {
    let workers = limits.workers.map_or("any".to_owned(), |it| it.to_string());
    let interval = limits.interval.map_or(0, micros);
    format!(
        "workers={workers} interval={interval} burst={}",
        limits.burst
    )
}

/// Makes every key that waits due for review, since the limits have changed.
pub fn touch_all(tx: &Transaction, channel: ChannelId) -> Result<()> {
    tx.execute(sql::REVIEW_PARTITIONS, [channel, tx.clock.now])
        .map(drop)
}

/// Reviews up to `most` of the keys that are due for it.
pub fn review_due(
    tx: &Transaction,
    channel: ChannelId,
    limits: &Partitioning,
    most: i64,
) -> Result<()> {
    let values = [channel, WAITING, tx.clock.now, most];
    let due = tx.rows(sql::FIRST_PARTITIONS, values, Partition::read)?;
    due.into_iter().try_for_each(|it| it.review(tx, limits))
}

/// Gives the next key its turn, in which `lease` is called with its next task if its limits still
/// allow that. Gives false if no key is ready.
pub fn serve_next(
    tx: &mut Transaction,
    channel: ChannelId,
    limits: &Partitioning,
    lease: impl FnOnce(&Transaction, Key) -> Result<()>,
) -> Result<bool> {
    let Some(mut partition) = Partition::first(tx, channel, READY)? else {
        return Ok(false);
    };
    let now = tx.clock.now;
    if let Some((key, _)) = partition.next_task(tx)?
        && partition.allowed_from(tx, limits)? <= now
    {
        lease(tx, key)?;
        partition.charge(limits, now);
        (partition.ready_since, partition.turn) = (Some(now), tx.next_token());
    }
    partition.review(tx, limits)?;
    Ok(true)
}

/// When a key is next ready, or due for review.
pub fn next_time(store: &Snapshot, channel: ChannelId) -> Result<Time> {
    if Partition::first(store, channel, READY)?.is_some() {
        return Ok(store.clock.now);
    }
    Ok(Partition::first(store, channel, WAITING)?.map_or(NEVER, |it| it.at))
}
