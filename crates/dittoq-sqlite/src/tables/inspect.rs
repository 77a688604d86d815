//! Counting, listing and finding the tasks of a channel.

use dittoq::pipeline::backend::{Counts, Failure, KeyLoad, Listing, Page, Scope, StoredTask};
use dittoq::pipeline::{TaskId, TaskState};
use rusqlite::{Error, Result};

use super::ChannelId;
use super::browse::{self, Position};
use super::channel::Channel;
use super::clock::{NEVER, Time};
use super::row::{self, DEAD, DELAYED, KEYED, Key, LAST_ID, LEASED, QUEUED, RETRYING, State};
use super::sql;
use super::task::Task;
use super::transaction::Snapshot;

/// The most tasks in a page, and the most keys.
const MOST_TASKS: usize = 4096;
/// A page takes no further task once it has this many bytes.
const MOST_BYTES: usize = 8 << 20;

/// The tasks in a [`Scope`]: those in a range of states, or only those of them that are due.
#[derive(Clone, Copy)]
pub struct Selection {
    first: State,
    last: State,
    is_due_only: bool,
}

impl Selection {
    /// Gives `None` for a scope of a later release.
    pub fn new(scope: Scope) -> Option<Self> {
        let (first, last, is_due_only) = match scope {
            Scope::Queued => (QUEUED, RETRYING, true),
            Scope::Open => (QUEUED, LEASED, false),
            Scope::Dead => (DEAD, DEAD, false),
            _ => return None,
        };
        Some(Self {
            first,
            last,
            is_due_only,
        })
    }

    fn until(self, store: &Snapshot) -> Time {
        if self.is_due_only {
            store.clock.now
        } else {
            NEVER
        }
    }

    /// Up to `most` of its keys, in any order.
    fn some_keys(self, store: &Snapshot, channel: ChannelId, most: usize) -> Result<Vec<Key>> {
        let mut keys = Vec::new();
        for state in self.first..=self.last {
            let values = [
                channel,
                state,
                self.until(store),
                (most - keys.len()) as i64,
            ];
            keys.extend(store.rows(sql::KEYS_IN_STATE, values, |row| row.get::<_, Key>(0))?);
        }
        Ok(keys)
    }

    /// Its first `limit` keys beyond `after`.
    fn page(self, store: &Snapshot, after: Key, limit: usize) -> Result<Vec<Key>> {
        let channel = row::channel_of(after);
        if self.first == DEAD {
            let after = Position::of_letter(row::id_of(after));
            let letters = browse::positions(store, channel, TaskState::Dead, after, limit)?;
            return Ok(letters.iter().map(|it| it.key(channel)).collect());
        }
        // No index has open tasks by id. A few are sorted here, so that they are not sought among
        // many others. Many are read from the table, which all pages together pass over once.
        let mut keys = self.some_keys(store, channel, MOST_TASKS)?;
        if keys.len() < MOST_TASKS {
            keys.retain(|key| *key > after);
            keys.sort_unstable();
            keys.truncate(limit);
            return Ok(keys);
        }
        let end = row::key(channel, LAST_ID);
        let values = [after, end, self.last, self.until(store), limit as i64];
        store.rows(sql::OPEN_KEYS, values, |row| row.get(0))
    }

    /// The key of its task that has this id, or else of a part of that task.
    fn find(self, store: &Snapshot, channel: ChannelId, id: i64) -> Result<Option<Key>> {
        let (states, until) = (self.first..=self.last, self.until(store));
        let own = Task::load(store, row::key(channel, id))?;
        if let Some(task) = own.filter(|it| states.contains(&it.state) && it.at <= until) {
            return Ok(Some(task.key));
        }
        let (first, last) = (row::key(channel, 0), row::key(channel, LAST_ID));
        // A part that is running comes first, as it does in a status.
        let part = |state| store.value(sql::PARTS_IN_STATE, [id, state, first, last, until]);
        states.rev().find_map(|it| part(it).transpose()).transpose()
    }
}

pub fn counts(store: &Snapshot, channel: ChannelId) -> Result<Counts> {
    let count = |state: State, from: Time, to: Time| -> Result<u64> {
        let count = store.value::<i64>(sql::COUNT_TASKS, [channel, state, from, to])?;
        Ok(count.unwrap_or(0).cast_unsigned())
    };
    let (now, mut counts) = (store.clock.now, Counts::default());
    for state in [QUEUED, KEYED, DELAYED, RETRYING] {
        counts.queued += count(state, Time::MIN, now)?;
        counts.scheduled += count(state, now + 1, NEVER)?;
    }
    counts.leased = count(LEASED, Time::MIN, NEVER)?;
    counts.dead = count(DEAD, Time::MIN, NEVER)?;
    Ok(counts)
}

pub fn busiest_keys(store: &Snapshot, channel: ChannelId, most: usize) -> Result<Vec<KeyLoad>> {
    let most = most.min(MOST_TASKS) as i64;
    store.rows(sql::BUSIEST_KEYS, [channel, most], |row| {
        let count = |column| row.get(column).map(i64::cast_unsigned);
        Ok(KeyLoad::new(row.get::<_, String>(0)?, count(1)?, count(2)?))
    })
}

pub fn has_tasks(store: &Snapshot, channel: ChannelId, selection: Selection) -> Result<bool> {
    Ok(!selection.some_keys(store, channel, 1)?.is_empty())
}

pub fn list(
    store: &Snapshot,
    channel: ChannelId,
    selection: Selection,
    listing: &Listing,
) -> Result<Vec<StoredTask>> {
    let after = listing
        .after
        .map_or(0, u64::from)
        .min(LAST_ID.cast_unsigned());
    let after = row::key(channel, after.cast_signed());
    let keys = selection.page(store, after, listing.limit.min(MOST_TASKS))?;
    show_page(store, channel, keys)
}

pub fn browse(
    store: &Snapshot,
    channel: ChannelId,
    state: TaskState,
    after: Position,
    limit: usize,
) -> Result<Page> {
    // One more task tells whether this page is the last.
    let (limit, mut page) = (limit.min(MOST_TASKS), Page::default());
    let found = browse::positions(store, channel, state, after, limit + 1)?;
    let keys = found.iter().take(limit).map(|it| it.key(channel));
    page.tasks = show_page(store, channel, keys)?;
    let (shown, rest) = found.split_at(page.tasks.len());
    let last = shown.last().filter(|_| !rest.is_empty());
    page.next = last.map(Position::to_string);
    Ok(page)
}

pub fn find(
    store: &Snapshot,
    channel: ChannelId,
    selection: Selection,
    id: TaskId,
) -> Result<Option<StoredTask>> {
    let key = selection.find(store, channel, row::number(id))?;
    Ok(show_page(store, channel, key)?.pop())
}

/// The tasks that have these keys, as far as they fit in a page.
fn show_page(
    store: &Snapshot,
    channel: ChannelId,
    keys: impl IntoIterator<Item = Key>,
) -> Result<Vec<StoredTask>> {
    let name = Channel::load(store, channel)?.name;
    let (mut page, mut bytes) = (Vec::new(), 0);
    for key in keys {
        let task = show(store, key, &name)?;
        bytes += task.body.len();
        page.push(task);
        if bytes >= MOST_BYTES {
            break;
        }
    }
    Ok(page)
}

fn show(store: &Snapshot, key: Key, channel: &str) -> Result<StoredTask> {
    let task = Task::load(store, key)?;
    let body = store.value::<Vec<u8>>(sql::LOAD_BODY, [key])?;
    let (task, body) = task.zip(body).ok_or(Error::QueryReturnedNoRows)?;
    let id = row::task_id(row::id_of(key));
    let mut shown = StoredTask::new(id, task.shown_state(store.clock), body.into());
    shown.due = task.due(store.clock);
    shown.stored = Some(store.clock.wall_time(task.stored_at));
    shown.started = task.leased_at.map(|it| store.clock.wall_time(it));
    shown.attempts = task.shown_attempts();
    shown.whole = task.whole.map(row::task_id);
    shown.priority = task.priority;
    shown.partition = task.partition;
    let stage = task.failed_stage.as_deref().unwrap_or(channel);
    shown.failure = task
        .error
        .map(|error| Failure::new(stage, task.attempts, error));
    Ok(shown)
}
