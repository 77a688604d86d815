//! The row of a task, without its body. The steps of a plain task have statements of their own, and
//! every other step loads a [`Task`], changes it and saves it.

use std::time::SystemTime;

use dittoq::pipeline::TaskState;
use rusqlite::{Result, Row, params};

use super::ChannelId;
use super::clock::{Clock, Time};
use super::row::{self, DEAD, DELAYED, Key, LEASED, RETRYING, State};
use super::transaction::{Snapshot, Transaction};
use super::{partition, sql};

/// The schema explains the fields.
pub struct Task {
    pub key: Key,
    pub state: State,
    pub at: Time,
    pub place: Time,
    pub token: i64,
    /// The token and the end of the later of two leases.
    pub other: Option<(i64, Time)>,
    may_hedge: bool,
    pub was_raced: bool,
    pub attempts: u32,
    pub emitted: i64,
    pub redeliveries: u32,
    pub crashes: u32,
    pub has_snoozed: bool,
    pub partition: Option<String>,
    pub failed_stage: Option<String>,
    pub error: Option<String>,
    pub priority: u8,
    pub head_start: Time,
    pub whole: Option<i64>,
    has_large_body: bool,
    pub stored_at: Time,
    pub leased_at: Option<Time>,
}

impl Task {
    pub fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            key: row.get(0)?,
            state: row.get(1)?,
            at: row.get(2)?,
            place: row.get(3)?,
            token: row.get(4)?,
            other: Option::zip(row.get(5)?, row.get(6)?),
            may_hedge: row.get(7)?,
            was_raced: row.get(8)?,
            attempts: row.get(9)?,
            emitted: row.get(10)?,
            redeliveries: row.get(11)?,
            crashes: row.get(12)?,
            has_snoozed: row.get(13)?,
            partition: row.get(14)?,
            failed_stage: row.get(15)?,
            error: row.get(16)?,
            priority: row.get(17)?,
            head_start: row.get(18)?,
            whole: row.get(19)?,
            has_large_body: row.get(20)?,
            stored_at: row.get(21)?,
            leased_at: row.get(22)?,
        })
    }

    pub fn load(store: &Snapshot, key: Key) -> Result<Option<Self>> {
        store.row(sql::LOAD_TASK, [key], Self::read)
    }

    pub fn save(&self, tx: &mut Transaction) -> Result<()> {
        self.save_as_of(tx, tx.clock.now)
    }

    /// Saves a change that was due at `time`, from which its key may have been waiting.
    pub fn save_as_of(&self, tx: &mut Transaction, time: Time) -> Result<()> {
        let (other_token, other_until) = self.other.unzip();
        let values = params![
            self.key,
            self.state,
            self.at,
            self.place,
            self.token,
            other_token,
            other_until,
            self.may_hedge && self.state == LEASED && !self.was_raced && self.crashes == 0,
            self.was_raced,
            self.attempts,
            self.emitted,
            self.redeliveries,
            self.crashes,
            self.has_snoozed,
            self.partition,
            self.failed_stage,
            self.error,
        ];
        tx.execute(sql::SAVE_TASK, values)?;
        self.announce(tx, time)
    }

    pub fn remove(&self, tx: &mut Transaction) -> Result<()> {
        tx.execute(sql::REMOVE_TASK, [self.key])?;
        if self.has_large_body {
            tx.execute(sql::REMOVE_BODY, [self.key])?;
        }
        self.announce(tx, tx.clock.now)
    }

    fn announce(&self, tx: &mut Transaction, time: Time) -> Result<()> {
        tx.mark_changed(self.channel());
        match &self.partition {
            Some(name) => partition::touch(tx, self.channel(), name, time),
            None => Ok(()),
        }
    }

    pub fn channel(&self) -> ChannelId {
        row::channel_of(self.key)
    }

    pub fn queue_at(&mut self, place: Time) {
        (self.state, self.at) = (row::queued(self.partition.is_some()), place);
    }

    pub fn begin_attempt(&mut self, attempts: u32, emitted: u64) {
        (self.attempts, self.emitted) = (attempts, emitted.cast_signed());
        (self.redeliveries, self.crashes, self.was_raced) = (0, 0, false);
    }

    pub fn is_leased_to(&self, token: i64) -> bool {
        let is_other = self.other.is_some_and(|(other, _)| other == token);
        self.state == LEASED && (self.token == token || is_other)
    }

    /// Makes `token` the only lease, and gives the other if there was one.
    pub fn keep_only(&mut self, token: i64) -> Option<(i64, Time)> {
        let other = self.other.take()?;
        if self.token == token {
            return Some(other);
        }
        let first = (self.token, self.at);
        (self.token, self.at) = other;
        Some(first)
    }

    /// Adds a lease beside the only one.
    pub fn add_lease(&mut self, token: i64, until: Time) {
        if until < self.at {
            self.other = Some((self.token, self.at));
            (self.token, self.at) = (token, until);
        } else {
            self.other = Some((token, until));
        }
    }

    /// When it is due, if that is still to come.
    pub fn due(&self, clock: Clock) -> Option<SystemTime> {
        let is_waiting = matches!(self.state, DELAYED | RETRYING) && self.at > clock.now;
        is_waiting.then(|| clock.wall_time(self.at))
    }

    pub fn shown_state(&self, clock: Clock) -> TaskState {
        match self.state {
            DEAD => TaskState::Dead,
            LEASED => TaskState::Running,
            _ if self.due(clock).is_none() => TaskState::Queued,
            RETRYING if !self.has_snoozed => TaskState::Retrying,
            _ => TaskState::Scheduled,
        }
    }

    /// How many attempts have begun.
    pub fn shown_attempts(&self) -> u32 {
        self.attempts.saturating_add((self.state == LEASED).into())
    }
}
