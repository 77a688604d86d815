//! Statuses and cancellation.
//!
//! A status is read from the task's rows while it has any. The record in `statuses` holds the unique
//! name, and what is to be shown once the last row has gone.

use dittoq::pipeline::{Status, TaskId, TaskState};
use rusqlite::Result;

use super::ChannelId;
use super::channel::Channel;
use super::row::{self, DEAD, LEASED, State};
use super::sql;
use super::task::Task;
use super::transaction::{Snapshot, Transaction};

/// How a task has left the store.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Completed,
    Discarded,
    Cancelled,
}

impl End {
    fn name(self) -> &'static str {
        match self {
            Self::Completed => "completed",
            Self::Discarded => "dead",
            Self::Cancelled => "cancelled",
        }
    }
}

struct Record {
    state: TaskState,
    channel: ChannelId,
    attempts: u32,
    error: Option<String>,
    priority: u8,
}

impl Record {
    fn load(store: &Snapshot, id: i64) -> Result<Option<Self>> {
        store.row(sql::LOAD_STATUS, [id, store.clock.now], |row| {
            Ok(Self {
                state: match row.get::<_, Option<String>>(0)?.as_deref() {
                    Some("dead") => TaskState::Dead,
                    Some("cancelled") => TaskState::Cancelled,
                    _ => TaskState::Completed,
                },
                channel: row.get(1)?,
                attempts: row.get(2)?,
                error: row.get(3)?,
                priority: row.get(4)?,
            })
        })
    }
}

/// Begins to track a task.
pub fn add(
    tx: &Transaction,
    id: i64,
    channel: ChannelId,
    name: Option<&str>,
    priority: u8,
) -> Result<()> {
    tx.execute(sql::ADD_STATUS, (id, channel, name, priority))
        .map(drop)
}

/// Keeps a task open for a new part, or gives false if it was cancelled.
pub fn add_part(tx: &Transaction, whole: i64, channel: ChannelId, priority: u8) -> Result<bool> {
    match Record::load(tx, whole)? {
        Some(record) if record.state == TaskState::Cancelled => return Ok(false),
        Some(_) => _ = tx.execute(sql::SET_OPEN, (whole, true, None::<i64>))?,
        None => add(tx, whole, channel, None, priority)?,
    }
    Ok(true)
}

/// Brings the record of a task up to date with its parts, and says whether it has any.
pub fn refresh(tx: &Transaction, whole: i64) -> Result<bool> {
    let state = tx.value::<State>(sql::FIRST_STATE_OF_PARTS, [whole])?;
    let is_open = state.is_some_and(|it| it != DEAD);
    let forget_at = state
        .is_none()
        .then(|| tx.clock.after(tx.retention.keep_ended));
    tx.execute(sql::SET_OPEN, (whole, is_open, forget_at))?;
    Ok(state.is_some())
}

fn set_outcome(tx: &Transaction, id: i64, last: &Task, end: End) -> Result<()> {
    let values = (
        id,
        end.name(),
        last.channel(),
        last.shown_attempts(),
        &last.error,
    );
    tx.execute(sql::SET_OUTCOME, values).map(drop)
}

/// Removes a task, and records its end for the task that it is a part of.
pub fn end(tx: &mut Transaction, task: &Task, end: End) -> Result<()> {
    task.remove(tx)?;
    if let Some(whole) = task.whole
        && (!refresh(tx, whole)? || end == End::Discarded)
    {
        set_outcome(tx, whole, task, end)?;
    }
    Ok(())
}

/// The row that stands for a task: an open part, or else a dead one, or else its own.
fn shown_row(store: &Snapshot, id: i64) -> Result<Option<Task>> {
    for state in [LEASED, DEAD] {
        if let Some(part) = store.row(sql::LAST_PART, [id, state], Task::read)? {
            return Ok(Some(part));
        }
    }
    store.row(sql::FIND_TASK, [id], Task::read)
}

pub fn status(store: &Snapshot, id: TaskId) -> Result<Option<Status>> {
    let number = row::number(id);
    let (record, due) = match (shown_row(store, number)?, Record::load(store, number)?) {
        (Some(task), record) => {
            let shown = Record {
                state: task.shown_state(store.clock),
                channel: task.channel(),
                attempts: task.shown_attempts(),
                error: task.error.clone(),
                priority: record.map_or(task.priority, |it| it.priority),
            };
            (shown, task.due(store.clock))
        }
        (None, Some(record)) => (record, None),
        (None, None) => return Ok(None),
    };
    let mut status = Status::new(id, record.state, Channel::load(store, record.channel)?.name);
    (status.attempts, status.last_error) = (record.attempts, record.error);
    (status.priority, status.due) = (record.priority, due);
    Ok(Some(status))
}

/// Cancels a task unless it has ended, and gives the status that it had.
pub fn cancel(tx: &mut Transaction, id: TaskId) -> Result<Option<Status>> {
    let before = status(tx, id)?;
    let id = row::number(id);
    let Some(shown) = shown_row(tx, id)?.filter(|it| it.state != DEAD) else {
        return Ok(before);
    };
    if shown.whole == Some(id) {
        while let Some(part) = tx.row(sql::LAST_PART, [id, DEAD], Task::read)? {
            part.remove(tx)?;
        }
    } else {
        end(tx, &shown, End::Cancelled)?;
        add(tx, id, shown.channel(), None, shown.priority)?;
    }
    refresh(tx, id)?;
    set_outcome(tx, id, &shown, End::Cancelled)?;
    Ok(before)
}
