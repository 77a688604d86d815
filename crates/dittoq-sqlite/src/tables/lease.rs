//! Leasing tasks, and telling when there will be one to lease.

use std::time::Duration;

use dittoq::pipeline::backend::{Bytes, Identity, Lease, LeaseRequest, MessageId};
use rusqlite::{Result, Row};

use super::ChannelId;
use super::channel::Channel;
use super::clock::{NEVER, Time, micros};
use super::row::{self, DELAYED, KEYED, Key, LEASED, QUEUED, RETRYING, State};
use super::task::Task;
use super::transaction::{Snapshot, Transaction};
use super::{hedge, partition, sql};

/// The most tasks that one call leases.
pub const MOST_TASKS: usize = 16_384;
/// A call leases no further task once it has this many bytes.
const MOST_BYTES: usize = 64 << 20;
/// How many timers, expired leases or keys one call deals with, unless it asks for more tasks.
const STEP: usize = 1024;

/// The leases of one call, which share their token and their end.
struct Batch {
    leases: Vec<Lease>,
    most: usize,
    bytes: usize,
    token: i64,
    until: Time,
    may_hedge: bool,
}

impl Batch {
    fn is_full(&self) -> bool {
        self.leases.len() >= self.most || self.bytes >= MOST_BYTES
    }

    /// Adds the task in `row`.
    fn read(&mut self, row: &Row, is_hedge: bool) -> Result<()> {
        let id = row::task_id(row::id_of(row.get(0)?));
        let identity = Identity::Id(MessageId(u128::from_be_bytes(row.get(2)?)));
        let body = Bytes::from(row.get::<_, Vec<u8>>(3)?);
        self.bytes += body.len();
        let mut lease = Lease::new(id, self.token.cast_unsigned(), identity, body);
        lease.attempts = row.get(4)?;
        lease.emitted = row.get::<_, i64>(5)?.cast_unsigned();
        lease.redeliveries = row.get(6)?;
        lease.whole = row.get::<_, Option<i64>>(7)?.map(row::task_id);
        lease.priority = row.get(8)?;
        lease.partition = row.get(9)?;
        lease.trace = row.get(10)?;
        lease.is_hedge = is_hedge;
        self.leases.push(lease);
        Ok(())
    }

    fn load(&mut self, store: &Snapshot, key: Key, is_hedge: bool) -> Result<()> {
        store
            .row(sql::LEASE_BY_KEY, [key], |row| self.read(row, is_hedge))
            .map(drop)
    }

    /// Marks the tasks from `first` to `last` as leased.
    fn mark(&self, tx: &Transaction, first: Key, last: Key) -> Result<()> {
        let values = (
            first,
            last,
            self.until,
            self.token,
            tx.clock.now,
            self.may_hedge,
        );
        tx.execute(sql::LEASE_RANGE, values).map(drop)
    }

    /// Leases the first tasks that `query` gives, with one update for each run of adjacent ids.
    fn fill(&mut self, tx: &Transaction, channel: ChannelId, query: &str) -> Result<()> {
        let mut keys = Vec::<Key>::new();
        let mut statement = tx.connection.prepare_cached(query)?;
        let mut rows = statement.query([channel])?;
        while !self.is_full()
            && let Some(row) = rows.next()?
        {
            keys.push(row.get(0)?);
            self.read(row, false)?;
        }
        drop(rows);
        let mut runs = keys.chunk_by(|key, next| key + 1 == *next);
        runs.try_for_each(|run| self.mark(tx, run[0], run[run.len() - 1]))
    }
}

/// Leases tasks for `lease_time`.
pub fn take(
    tx: &mut Transaction,
    id: ChannelId,
    request: &LeaseRequest,
    lease_time: Duration,
) -> Result<Vec<Lease>> {
    let stored = Channel::load(tx, id)?;
    let mut channel = as_requested(&stored, request);
    if channel.limits != stored.limits {
        partition::touch_all(tx, id)?;
    }
    let mut batch = Batch {
        leases: Vec::new(),
        most: request.most.min(MOST_TASKS),
        bytes: 0,
        token: tx.next_token(),
        until: tx.clock.after(lease_time),
        may_hedge: request.hedging.is_some(),
    };
    if channel.open_from() <= tx.clock.now {
        take_first_leases(tx, id, request, &mut batch)?;
        take_second_leases(tx, &mut channel, request, &mut batch)?;
    }
    if channel != stored {
        channel.save(tx)?;
    }
    if !batch.leases.is_empty() {
        tx.mark_changed(id);
    }
    Ok(batch.leases)
}

fn take_first_leases(
    tx: &mut Transaction,
    channel: ChannelId,
    request: &LeaseRequest,
    batch: &mut Batch,
) -> Result<()> {
    let step = batch.most.max(STEP) as i64;
    queue_due_tasks(tx, channel, request, step)?;
    let Some(limits) = &request.partitioning else {
        let has_keys = first_at(tx, channel, KEYED)?.is_some();
        let query = if has_keys {
            sql::QUEUED
        } else {
            sql::QUEUED_WITHOUT_KEY
        };
        return batch.fill(tx, channel, query);
    };
    // A task with no key yet goes first, since it may belong ahead of those that have one.
    batch.fill(tx, channel, sql::QUEUED_WITHOUT_KEY)?;
    partition::review_due(tx, channel, limits, step)?;
    for _ in 0..2 * step {
        if batch.is_full() {
            break;
        }
        let lease = |tx: &Transaction, key| {
            batch.load(tx, key, false)?;
            batch.mark(tx, key, key)
        };
        if !partition::serve_next(tx, channel, limits, lease)? {
            break;
        }
    }
    Ok(())
}

fn take_second_leases(
    tx: &mut Transaction,
    channel: &mut Channel,
    request: &LeaseRequest,
    batch: &mut Batch,
) -> Result<()> {
    let Some(hedging) = &request.hedging else {
        return Ok(());
    };
    hedge::earn(channel, hedging, batch.leases.len());
    if batch.is_full() || next_first_lease(tx, channel.id, request)? <= tx.clock.now {
        return Ok(());
    }
    batch.most = batch
        .most
        .min(batch.leases.len().saturating_add(hedging.most));
    while !batch.is_full()
        && let Some((key, time)) = hedge::next(tx, channel, request)?
        && time <= tx.clock.now
    {
        hedge::grant(tx, channel, request, key, (batch.token, batch.until))?;
        batch.load(tx, key, true)?;
    }
    Ok(())
}

/// Queues up to `most` each of the tasks whose delay, wait for a retry, or lease is over.
fn queue_due_tasks(
    tx: &mut Transaction,
    channel: ChannelId,
    request: &LeaseRequest,
    most: i64,
) -> Result<()> {
    let now = tx.clock.now;
    let keeps_order = request
        .partitioning
        .as_ref()
        .is_some_and(|it| it.workers == Some(1));
    for state in [DELAYED, RETRYING, LEASED] {
        for mut task in tx.rows(sql::DUE_TASKS, [channel, state, now, most], Task::read)? {
            let due = task.at;
            match state {
                LEASED => expire(&mut task, now),
                RETRYING if keeps_order && task.partition.is_some() => task.queue_at(task.place),
                _ => task.queue_at(due - task.head_start),
            }
            task.save_as_of(tx, due)?;
        }
    }
    Ok(())
}

/// Ends the leases of a task that have run out, and queues it if none is left.
fn expire(task: &mut Task, now: Time) {
    while task.state == LEASED && task.at <= now {
        task.redeliveries = task.redeliveries.saturating_add(1);
        match task.other.take() {
            Some(other) => (task.token, task.at) = other,
            None => task.queue_at(task.place),
        }
    }
}

/// The channel once it has remembered what it should of `request`.
fn as_requested(channel: &Channel, request: &LeaseRequest) -> Channel {
    let mut channel = channel.clone();
    channel.limits = request.partitioning.as_ref().map(partition::describe);
    if let Some(hedging) = &request.hedging {
        channel.hedge_after = hedging.after.map(micros).or(channel.hedge_after);
        channel.hedge_credit.get_or_insert(0);
    }
    channel
}

fn first_at(store: &Snapshot, channel: ChannelId, state: State) -> Result<Option<Time>> {
    store.value(sql::FIRST_AT, [channel, state])
}

fn next_first_lease(store: &Snapshot, channel: ChannelId, request: &LeaseRequest) -> Result<Time> {
    let mut next = NEVER;
    if first_at(store, channel, QUEUED)?.is_some() {
        return Ok(store.clock.now);
    } else if request.partitioning.is_some() {
        next = partition::next_time(store, channel)?;
    } else if first_at(store, channel, KEYED)?.is_some() {
        return Ok(store.clock.now);
    }
    for state in [DELAYED, RETRYING, LEASED] {
        next = next.min(first_at(store, channel, state)?.unwrap_or(NEVER));
    }
    Ok(next)
}

/// How long it is until [`take`] has something to do for `request`, if nothing else changes.
pub fn wait(store: &Snapshot, id: ChannelId, request: &LeaseRequest) -> Result<Duration> {
    if store.clock.has_gone_back {
        return Ok(Duration::ZERO);
    }
    let channel = Channel::load(store, id)?;
    let mut next = next_first_lease(store, id, request)?;
    if next > store.clock.now
        && let Some((_, time)) = hedge::next(store, &channel, request)?
    {
        next = next.min(time);
    }
    Ok(store.clock.until(next.max(channel.open_from())))
}

/// Whether [`take`] would neither lease nor record anything.
pub fn is_in_vain(store: &Snapshot, id: ChannelId, request: &LeaseRequest) -> Result<bool> {
    if wait(store, id, request)?.is_zero() {
        return Ok(false);
    }
    let channel = Channel::load(store, id)?;
    Ok(as_requested(&channel, request) == channel)
}
