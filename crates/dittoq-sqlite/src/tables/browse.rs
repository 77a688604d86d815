//! Paging through the tasks in one state.
//!
//! Each state that users see is a few ranges of an index. A page reads the start of each range and
//! merges them, so it never passes over a task that is not in that state.

use std::fmt;

use dittoq::pipeline::TaskState;
use rusqlite::Result;

use super::ChannelId;
use super::clock::{NEVER, Time};
use super::row::{self, DEAD, DELAYED, KEYED, Key, LAST_ID, LEASED, QUEUED, RETRYING};
use super::sql;
use super::transaction::Snapshot;

/// A task's place in the order of the pages. Its text is a cursor.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    at: Time,
    id: i64,
}

impl Position {
    /// It is before every task.
    pub const START: Self = Self {
        at: Time::MIN,
        id: 0,
    };

    pub fn of_letter(id: i64) -> Self {
        Self { at: 0, id }
    }

    pub fn parse(cursor: &str) -> Option<Self> {
        let (at, id) = cursor.split_once('.')?;
        Some(Self {
            at: at.parse().ok()?,
            id: id.parse().ok().filter(|id| (0..=LAST_ID).contains(id))?,
        })
    }

    pub fn key(self, channel: ChannelId) -> Key {
        row::key(channel, self.id)
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.at, self.id)
    }
}

/// The first `most` tasks beyond `after` whose status is `state`.
pub fn positions(
    store: &Snapshot,
    channel: ChannelId,
    state: TaskState,
    mut after: Position,
    most: usize,
) -> Result<Vec<Position>> {
    use sql::{PAGE_OF_RETRIES, PAGE_OF_STATE};

    let now = store.clock.now;
    // Each has a statement, the value that selects its rows, and the last `at` that belongs to it.
    let ranges: &[(&str, i64, Time)] = match state {
        TaskState::Queued => &[
            (PAGE_OF_STATE, QUEUED, NEVER),
            (PAGE_OF_STATE, KEYED, NEVER),
            (PAGE_OF_STATE, DELAYED, now),
            (PAGE_OF_STATE, RETRYING, now),
        ],
        TaskState::Scheduled => &[
            (PAGE_OF_STATE, DELAYED, NEVER),
            (PAGE_OF_RETRIES, true.into(), NEVER),
        ],
        TaskState::Retrying => &[(PAGE_OF_RETRIES, false.into(), NEVER)],
        TaskState::Running => &[(PAGE_OF_STATE, LEASED, NEVER)],
        TaskState::Dead => &[(PAGE_OF_STATE, DEAD, NEVER)],
        _ => &[],
    };
    if matches!(state, TaskState::Scheduled | TaskState::Retrying) {
        let (at, id) = (now, LAST_ID);
        after = after.max(Position { at, id });
    }
    let (key, mut found) = (after.key(channel), Vec::new());
    for &(statement, kind, until) in ranges.iter().filter(|it| after.at <= it.2) {
        let values = [channel, kind, after.at, key, until, most as i64];
        found.extend(store.rows(statement, values, |row| {
            let (at, id) = (row.get(0)?, row::id_of(row.get(1)?));
            Ok(Position { at, id })
        })?);
    }
    found.sort_unstable();
    found.truncate(most);
    Ok(found)
}
