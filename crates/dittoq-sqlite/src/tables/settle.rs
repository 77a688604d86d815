//! What the holder of a lease can do with it.

use std::time::Duration;

use dittoq::pipeline::backend::{Lease, Outcome, Verdict};
use rusqlite::Result;

use super::ChannelId;
use super::channel::Channel;
use super::insert::{self, Insertion};
use super::partition::{self, Partition};
use super::row::{self, DEAD, Key, RETRYING};
use super::sql;
use super::status::{self, End};
use super::task::Task;
use super::transaction::{Snapshot, Transaction};

/// Fewer adjacent tasks are removed one by one, since a range takes two statements.
const SHORTEST_RANGE: usize = 4;

/// What names a lease in the store.
#[derive(Clone, Copy)]
pub struct LeaseId {
    key: Key,
    token: i64,
}

impl LeaseId {
    pub fn new(channel: ChannelId, lease: &Lease) -> Self {
        Self {
            key: row::key(channel, row::number(lease.id)),
            token: lease.token.cast_signed(),
        }
    }

    /// Its task, unless the lease is lost.
    fn task(self, store: &Snapshot) -> Result<Option<Task>> {
        Ok(Task::load(store, self.key)?.filter(|it| it.is_leased_to(self.token)))
    }
}

/// A copy of a [`Settlement`](dittoq::pipeline::backend::Settlement) that another thread can own.
pub struct Ending {
    pub lease: LeaseId,
    pub outcome: Outcome,
    pub outputs: Vec<Insertion>,
    pub hold: Option<Duration>,
}

impl Ending {
    fn only_completes(&self) -> bool {
        matches!((&self.outcome, self.hold), (Outcome::Complete, None))
    }

    /// Whether `next` completes the very next task, which was leased by the same call.
    fn completes_with(&self, next: &Self) -> bool {
        let is_next = next.lease.key - 1 == self.lease.key && next.lease.token == self.lease.token;
        is_next && self.only_completes() && next.only_completes()
    }
}

pub fn is_known(outcome: &Outcome) -> bool {
    use Outcome::{Claim, Complete, Dead, Partition, Release, Resolve, Retry};
    matches!(
        outcome,
        Complete | Retry(_) | Dead(_) | Release(_) | Partition(_) | Claim | Resolve
    )
}

pub fn settle(tx: &mut Transaction, endings: &[Ending]) -> Result<Vec<Verdict>> {
    let mut complete_plain = tx.connection.prepare_cached(sql::COMPLETE_PLAIN_TASK)?;
    let mut verdicts = Vec::with_capacity(endings.len());
    for run in endings.chunk_by(Ending::completes_with) {
        let is_removed = run.len() >= SHORTEST_RANGE && complete_plain_range(tx, run)?;
        for ending in run {
            let LeaseId { key, token } = ending.lease;
            if is_removed || ending.only_completes() && complete_plain.execute([key, token])? > 0 {
                store_outputs(tx, ending)?;
                verdicts.push(Verdict::Accepted);
            } else {
                verdicts.push(settle_any(tx, ending)?);
            }
        }
    }
    Ok(verdicts)
}

/// Removes a run of adjacent tasks if all of them are plain and have their lease, and otherwise none.
fn complete_plain_range(tx: &Transaction, run: &[Ending]) -> Result<bool> {
    let (LeaseId { key: first, token }, count) = (run[0].lease, run.len() as i64);
    let last = first + count - 1;
    if tx.value(sql::COUNT_PLAIN_LEASES, [first, last, token])? != Some(count) {
        return Ok(false);
    }
    tx.execute(sql::REMOVE_RANGE, [first, last]).map(|_| true)
}

fn store_outputs(tx: &mut Transaction, ending: &Ending) -> Result<()> {
    if !ending.outputs.is_empty() {
        insert::store(tx, &ending.outputs)?;
    }
    Ok(())
}

fn settle_any(tx: &mut Transaction, ending: &Ending) -> Result<Verdict> {
    let LeaseId { key, token } = ending.lease;
    let task = match ending.outcome {
        Outcome::Resolve => Task::load(tx, key)?.filter(|it| it.state == DEAD && it.token == token),
        _ => ending.lease.task(tx)?,
    };
    let Some(mut task) = task else {
        return Ok(Verdict::Lost);
    };
    if let Some(other) = task.keep_only(token)
        && !matches!(ending.outcome, Outcome::Complete | Outcome::Claim)
        && other.1 > tx.clock.now
    {
        (task.token, task.at) = other;
        return task.save(tx).map(|()| Verdict::Lost);
    }
    // The outputs come first, so that a tracked task is never without parts in between.
    store_outputs(tx, ending)?;
    if let Some(span) = ending.hold {
        hold(tx, &task, span)?;
    }
    apply(tx, task, &ending.outcome).map(|()| Verdict::Accepted)
}

fn apply(tx: &mut Transaction, mut task: Task, outcome: &Outcome) -> Result<()> {
    let mut former_key = None;
    match outcome {
        Outcome::Complete | Outcome::Resolve => return status::end(tx, &task, End::Completed),
        Outcome::Retry(retry) => {
            (task.state, task.at) = (RETRYING, tx.clock.after(retry.after));
            task.begin_attempt(retry.attempts, retry.emitted);
            task.has_snoozed = retry.error.is_none();
            task.error = retry.error.clone().or(task.error);
        }
        Outcome::Dead(failure) => {
            (task.state, task.at, task.attempts) = (DEAD, 0, failure.attempts);
            task.failed_stage = Some(failure.stage.clone());
            task.error = Some(failure.error.clone());
        }
        Outcome::Release(crashes) => {
            task.crashes = crashes.unwrap_or(task.crashes);
            task.queue_at(task.place);
        }
        Outcome::Partition(name) => {
            former_key = task.partition.replace(name.clone());
            task.queue_at(task.place);
        }
        Outcome::Claim => task.was_raced = true,
        _ => unreachable!("a queue refuses an outcome that is not known"),
    }
    task.save(tx)?;
    if let Some(name) = former_key {
        partition::touch(tx, task.channel(), &name, tx.clock.now)?;
    }
    match task.whole {
        Some(whole) if task.state == DEAD => status::refresh(tx, whole).map(drop),
        _ => Ok(()),
    }
}

/// Holds the task's key, or its channel if that has no partitions.
fn hold(tx: &mut Transaction, task: &Task, span: Duration) -> Result<()> {
    let until = tx.clock.after(span);
    let mut channel = Channel::load(tx, task.channel())?;
    if channel.limits.is_none() {
        channel.held_until = channel.held_until.max(until);
        channel.save(tx)?;
    } else if let Some(name) = &task.partition {
        let mut partition = Partition::load(tx, channel.id, name)?;
        partition.hold(until);
        partition.save_for_review(tx, tx.clock.now)?;
    }
    Ok(())
}

pub fn extend(tx: &mut Transaction, leases: &[LeaseId], lease_time: Duration) -> Result<()> {
    let until = tx.clock.after(lease_time);
    let mut extend_only = tx.connection.prepare_cached(sql::EXTEND_ONLY_LEASE)?;
    for lease in leases {
        if extend_only.execute([lease.key, lease.token, until])? == 0
            && let Some(mut task) = lease.task(tx)?
            && let Some(other) = task.keep_only(lease.token)
        {
            (task.token, task.at) = other;
            task.add_lease(lease.token, until);
            task.save(tx)?;
        }
    }
    Ok(())
}

pub fn lost(store: &Snapshot, leases: &[LeaseId]) -> Result<Vec<bool>> {
    let mut holds = store.connection.prepare_cached(sql::HOLDS_LEASE)?;
    (leases
        .iter()
        .map(|it| Ok(!holds.exists([it.key, it.token])?)))
    .collect()
}

pub fn crashes(store: &Snapshot, lease: LeaseId) -> Result<u32> {
    Ok(Task::load(store, lease.key)?.map_or(0, |it| it.crashes))
}

pub fn record_crashes(tx: &mut Transaction, lease: LeaseId, crashes: u32) -> Result<()> {
    let Some(mut task) = lease.task(tx)? else {
        return Ok(());
    };
    task.crashes = crashes;
    task.save(tx)
}
