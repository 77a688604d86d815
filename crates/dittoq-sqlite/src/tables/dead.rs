//! Retrying and discarding dead letters.

use dittoq::pipeline::TaskId;
use rusqlite::Result;

use super::ChannelId;
use super::clock::NEVER;
use super::row::{self, DEAD, Key, LAST_ID};
use super::sql;
use super::status::{self, End};
use super::task::Task;
use super::transaction::Transaction;

pub fn retry(tx: &mut Transaction, channel: ChannelId, ids: &[TaskId]) -> Result<u64> {
    for_each_letter(tx, channel, ids, |tx, mut task| {
        task.begin_attempt(0, 0);
        (task.failed_stage, task.error) = (None, None);
        task.queue_at(tx.clock.now - task.head_start);
        task.save(tx)?;
        task.whole
            .map_or(Ok(()), |whole| status::refresh(tx, whole).map(drop))
    })
}

pub fn discard(tx: &mut Transaction, channel: ChannelId, ids: &[TaskId]) -> Result<u64> {
    for_each_letter(tx, channel, ids, |tx, task| {
        status::end(tx, &task, End::Discarded)
    })
}

/// Calls `act` for the letters that have these ids or are parts of tasks that do, and counts them.
fn for_each_letter(
    tx: &mut Transaction,
    channel: ChannelId,
    ids: &[TaskId],
    act: impl Fn(&mut Transaction, Task) -> Result<()>,
) -> Result<u64> {
    let mut count = 0;
    for id in ids.iter().copied().map(row::number) {
        let (first, last) = (row::key(channel, 0), row::key(channel, LAST_ID));
        let values = [id, DEAD, first, last, NEVER];
        let parts: Vec<Key> = tx.rows(sql::PARTS_IN_STATE, values, |row| row.get(0))?;
        for key in [row::key(channel, id)].into_iter().chain(parts) {
            if let Some(task) = Task::load(tx, key)?.filter(|it| it.state == DEAD) {
                act(tx, task)?;
                count += 1;
            }
        }
    }
    Ok(count)
}
