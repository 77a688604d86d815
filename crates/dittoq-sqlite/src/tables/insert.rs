//! Storing tasks.

use std::time::Duration;

use dittoq::pipeline::TaskId;
use dittoq::pipeline::backend::{Bytes, NewTask, ScheduleTick, Tracking};
use rusqlite::{CachedStatement, Result};

use super::ChannelId;
use super::clock::{Time, micros};
use super::row::{self, DELAYED};
use super::transaction::Transaction;
use super::{partition, schedule, sql, status};

/// A larger body goes to a table of its own.
const MOST_INLINE_BYTES: usize = 1024;

/// A copy of a [`NewTask`] that another thread can own.
pub struct Insertion {
    channel: ChannelId,
    message: [u8; 16],
    may_recur: bool,
    pub body: Bytes,
    delay: Duration,
    priority: u8,
    head_start: Time,
    tracking: Tracking,
    unique: Option<String>,
    partition: Option<String>,
    trace: Option<String>,
    tick: Option<ScheduleTick>,
}

impl Insertion {
    pub fn new(channel: ChannelId, task: &NewTask) -> Self {
        Self {
            channel,
            message: task.id.0.to_be_bytes(),
            may_recur: task.may_recur,
            body: task.body.clone(),
            delay: task.delay,
            priority: task.priority,
            head_start: micros(task.head_start),
            tracking: if task.unique.is_some() {
                Tracking::Whole
            } else {
                task.tracking
            },
            unique: task.unique.clone(),
            partition: task.partition.clone(),
            trace: task.trace.clone(),
            tick: task.tick.clone(),
        }
    }
}

/// Stores tasks in their order, and gives their ids.
pub fn store(tx: &mut Transaction, tasks: &[Insertion]) -> Result<Vec<TaskId>> {
    let mut add_plain = tx.connection.prepare_cached(sql::ADD_PLAIN_TASK)?;
    let ids = tasks
        .iter()
        .map(|task| store_once(tx, &mut add_plain, task));
    ids.map(|id| id.map(row::task_id)).collect()
}

fn store_once(
    tx: &mut Transaction,
    add_plain: &mut CachedStatement,
    task: &Insertion,
) -> Result<i64> {
    if !task.may_recur {
        return store_if_new(tx, add_plain, task);
    }
    if let Some(id) = tx.value(
        sql::FIND_MESSAGE,
        (task.channel, task.message, tx.clock.now),
    )? {
        return Ok(id);
    }
    let id = store_if_new(tx, add_plain, task)?;
    let forget_at = tx.clock.after(tx.retention.duplicate_window);
    tx.execute(
        sql::ADD_MESSAGE,
        (task.channel, task.message, id, forget_at),
    )?;
    Ok(id)
}

fn store_if_new(
    tx: &mut Transaction,
    add_plain: &mut CachedStatement,
    task: &Insertion,
) -> Result<i64> {
    let is_new_tick = match &task.tick {
        Some(tick) => schedule::advance(tx, &tick.schedule, tick.time)?,
        None => true,
    };
    if let Some(name) = &task.unique
        && let Some(id) = tx.value(sql::FIND_NAME, (task.channel, name))?
    {
        return Ok(id);
    }
    let id = tx.next_id();
    if !is_new_tick {
        return Ok(id);
    }
    let whole = match task.tracking {
        Tracking::Whole => {
            status::add(tx, id, task.channel, task.unique.as_deref(), task.priority)?;
            Some(id)
        }
        Tracking::PartOf(whole) => {
            let whole = row::number(whole);
            if !status::add_part(tx, whole, task.channel, task.priority)? {
                return Ok(id);
            }
            Some(whole)
        }
        _ => None,
    };
    add_row(tx, add_plain, task, id, whole).map(|()| id)
}

fn add_row(
    tx: &mut Transaction,
    add_plain: &mut CachedStatement,
    task: &Insertion,
    id: i64,
    whole: Option<i64>,
) -> Result<()> {
    let Insertion {
        channel,
        message,
        priority,
        head_start,
        ..
    } = *task;
    let (key, now) = (row::key(channel, id), tx.clock.now);
    let (state, at) = match task.delay {
        Duration::ZERO => (row::queued(task.partition.is_some()), now - head_start),
        delay => (DELAYED, tx.clock.after(delay)),
    };
    let body = Some(&task.body[..]).filter(|it| it.len() <= MOST_INLINE_BYTES);
    if body.is_none() {
        tx.execute(sql::ADD_BODY, (key, &task.body[..]))?;
    }
    tx.mark_changed(channel);
    match (priority, head_start, whole, &task.partition, &task.trace) {
        (0, 0, None, None, None) => {
            add_plain.execute((key, channel, state, at, now, message, body))?
        }
        (.., name, trace) => tx.execute(
            sql::ADD_TASK,
            (
                key, channel, state, at, now, message, body, priority, head_start, whole, name,
                trace,
            ),
        )?,
    };
    match &task.partition {
        Some(name) if state != DELAYED => partition::touch(tx, channel, name, now),
        _ => Ok(()),
    }
}
