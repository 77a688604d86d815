//! The [`Queue`] of one channel. It checks each call, and hands it to the writer or a reader.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use dittoq::pipeline::TaskId;
use dittoq::pipeline::backend::{
    Access, Counts, Error, ErrorKind, KeyLoad, Lease, LeaseRequest, Listing, NewTask, Page,
    PageRequest, Queue, Scope, Settlement, StoredTask, Survey, Tracking, Verdict,
};

use crate::file::File;
use crate::file::call::{Answer, Call, Check, Cost};
use crate::file::problem::error_at;
use crate::lock::lock;
use crate::tables::ChannelId;
use crate::tables::browse::Position;
use crate::tables::channel::{self, Channel};
use crate::tables::insert::{self, Insertion};
use crate::tables::inspect::{self, Selection};
use crate::tables::settle::{self, Ending, LeaseId};
use crate::tables::transaction::Transaction;
use crate::tables::{dead, lease, row};

const MOST_TASK_BYTES: usize = 8 << 20;

/// The channels that have been opened on a store, by name.
pub type OpenChannels = Mutex<HashMap<String, ChannelId>>;

pub struct SqliteQueue {
    file: Arc<File>,
    channels: Arc<OpenChannels>,
    id: ChannelId,
    access: Access,
    last_request: Mutex<LeaseRequest>,
    /// The answer to a call of `lease` that is under way or was dropped.
    leasing: tokio::sync::Mutex<Option<Answer<Vec<Lease>>>>,
}

impl SqliteQueue {
    pub fn new(
        file: Arc<File>,
        channels: Arc<OpenChannels>,
        name: &str,
        id: ChannelId,
        access: Access,
    ) -> Self {
        lock(&channels).insert(name.to_owned(), id);
        Self {
            file,
            channels,
            id,
            access,
            last_request: Mutex::default(),
            leasing: tokio::sync::Mutex::default(),
        }
    }

    fn refuse(&self, kind: ErrorKind, cause: &str) -> Error {
        error_at(&self.file.path, kind, cause)
    }

    fn lease_time(&self) -> Result<Duration, Error> {
        match self.access {
            Access::Work(time) => Ok(time),
            _ => Err(self.refuse(ErrorKind::Config, "was not opened to work on this channel")),
        }
    }

    fn lease_ids(&self, leases: &[Arc<Lease>]) -> Vec<LeaseId> {
        leases.iter().map(|it| LeaseId::new(self.id, it)).collect()
    }

    fn selection(&self, scope: Scope) -> Result<Selection, Error> {
        let refuse = || self.refuse(ErrorKind::Unsupported, &format!("has no scope {scope:?}"));
        Selection::new(scope).ok_or_else(refuse)
    }

    fn insertion(&self, channel: ChannelId, task: &NewTask) -> Result<Insertion, Error> {
        let bytes = task.body.len();
        if self.access == Access::Inspect {
            Err(self.refuse(ErrorKind::Config, "was not opened to send to this channel"))
        } else if bytes > MOST_TASK_BYTES {
            let cause = format!(
                "takes tasks of up to {MOST_TASK_BYTES} bytes, and one of {bytes} is too large"
            );
            Err(self.refuse(ErrorKind::Task, &cause))
        } else if let Tracking::PartOf(whole) = task.tracking
            && row::number(whole) == 0
        {
            Err(self.refuse(
                ErrorKind::Task,
                &format!("cannot have a task with the id {whole}"),
            ))
        } else {
            Ok(Insertion::new(channel, task))
        }
    }

    fn ending(&self, settlement: &Settlement) -> Result<Ending, Error> {
        let outcome = settlement.outcome.clone();
        if !settle::is_known(&outcome) {
            return Err(self.refuse(
                ErrorKind::Unsupported,
                &format!("has no outcome {outcome:?}"),
            ));
        }
        let outputs = settlement.outputs.iter().map(|(name, task)| {
            let channel = lock(&self.channels).get(&**name).copied();
            let refuse = || {
                self.refuse(
                    ErrorKind::NotFound,
                    &format!("has no open channel {name:?}"),
                )
            };
            self.insertion(channel.ok_or_else(refuse)?, task)
        });
        Ok(Ending {
            lease: LeaseId::new(self.id, &settlement.lease),
            outcome,
            outputs: outputs.collect::<Result<_, _>>()?,
            hold: settlement.hold,
        })
    }

    /// Writes the items that have passed their check in one call, and gives a result for every item.
    async fn write_each<I: Send + 'static, T: Send + 'static>(
        &self,
        items: Vec<Result<I, Error>>,
        insertions: fn(&I) -> &[Insertion],
        write: fn(&mut Transaction, &[I]) -> rusqlite::Result<Vec<T>>,
    ) -> Vec<Result<T, Error>> {
        let mut valid = Vec::with_capacity(items.len());
        let checks = Vec::from_iter(items.into_iter().map(|it| it.map(|item| valid.push(item))));
        let bytes = valid
            .iter()
            .flat_map(insertions)
            .map(|it| it.body.len())
            .sum();
        let mut written = match valid.len() {
            0 => Ok(Vec::new()),
            rows => {
                let cost = Cost::synced(rows, bytes);
                self.file
                    .writer
                    .write(cost, move |tx| write(tx, &valid))
                    .await
            }
        }
        .map(Vec::into_iter);
        let mut next = || match &mut written {
            Ok(results) => Ok(results.next().expect("each item has a result")),
            Err(error) => Err(error.clone()),
        };
        checks
            .into_iter()
            .map(|it| it.and_then(|()| next()))
            .collect()
    }

    /// What the last call of `lease` has brought, unless that has been given out.
    async fn collect(&self, leasing: &mut Option<Answer<Vec<Lease>>>) -> Result<Vec<Lease>, Error> {
        let Some(answer) = leasing else {
            return Ok(Vec::new());
        };
        let leases = self.file.writer.receive(answer).await;
        *leasing = None;
        leases
    }
}

#[async_trait]
impl Queue for SqliteQueue {
    fn max_task_bytes(&self) -> usize {
        MOST_TASK_BYTES
    }

    async fn store(&self, tasks: &[NewTask]) -> Vec<Result<TaskId, Error>> {
        let tasks = tasks.iter().map(|it| self.insertion(self.id, it)).collect();
        self.write_each(tasks, std::slice::from_ref, insert::store)
            .await
    }

    async fn lease(&self, request: &LeaseRequest) -> Result<Vec<Lease>, Error> {
        let (id, lease_time) = (self.id, self.lease_time()?);
        let mut leasing = self.leasing.lock().await;
        if request.most > 0 {
            lock(&self.last_request).clone_from(request);
        }
        let earlier = self.collect(&mut leasing).await.unwrap_or_default();
        if request.most == 0 || !earlier.is_empty() {
            return Ok(earlier);
        }
        let cost = Cost::unsynced(request.most.min(lease::MOST_TASKS));
        let (checked, request) = (request.clone(), request.clone());
        let check: Check = Box::new(move |it| lease::is_in_vain(it, id, &checked));
        let (call, answer) = Call::new(cost, Some(check), move |tx| {
            lease::take(tx, id, &request, lease_time)
        });
        self.file.writer.submit(call)?;
        *leasing = Some(answer);
        self.collect(&mut leasing).await
    }

    async fn ready(&self) {
        // A call that was dropped may have brought leases.
        if self.leasing.lock().await.is_none() {
            let request = lock(&self.last_request).clone();
            self.file.watcher.wait(self.id, request).await;
        }
    }

    async fn stop_leasing(&self) -> Vec<Lease> {
        let mut leasing = self.leasing.lock().await;
        self.collect(&mut leasing).await.unwrap_or_default()
    }

    async fn extend(&self, leases: &[Arc<Lease>]) -> Result<(), Error> {
        let (leases, time) = (self.lease_ids(leases), self.lease_time()?);
        if leases.is_empty() {
            return Ok(());
        }
        let cost = Cost::unsynced(leases.len());
        self.file
            .writer
            .write(cost, move |tx| settle::extend(tx, &leases, time))
            .await
    }

    async fn lost(&self, leases: &[Arc<Lease>]) -> Result<Vec<bool>, Error> {
        let leases = self.lease_ids(leases);
        self.file
            .reader
            .read(move |it| settle::lost(it, &leases))
            .await
    }

    async fn settle(&self, settlements: &[Settlement]) -> Vec<Result<Verdict, Error>> {
        let endings = settlements.iter().map(|it| self.ending(it)).collect();
        self.write_each(endings, |it: &Ending| &it.outputs, settle::settle)
            .await
    }

    async fn crashes(&self, lease: &Lease) -> Result<u32, Error> {
        let lease = LeaseId::new(self.id, lease);
        self.file
            .reader
            .read(move |it| settle::crashes(it, lease))
            .await
    }

    async fn record_crashes(&self, lease: &Lease, crashes: u32) -> Result<(), Error> {
        let (lease, cost) = (LeaseId::new(self.id, lease), Cost::synced(1, 0));
        self.file
            .writer
            .write(cost, move |tx| settle::record_crashes(tx, lease, crashes))
            .await
    }

    async fn survey(&self) -> Result<Survey, Error> {
        let (id, mut survey) = (self.id, Survey::default());
        survey.is_paused = self
            .file
            .reader
            .read(move |it| Channel::load(it, id))
            .await?
            .is_paused;
        Ok(survey)
    }

    async fn counts(&self) -> Result<Counts, Error> {
        let id = self.id;
        self.file
            .slow_reader
            .read(move |it| inspect::counts(it, id))
            .await
    }

    async fn has_tasks(&self, scope: Scope) -> Result<bool, Error> {
        let (id, selection) = (self.id, self.selection(scope)?);
        self.file
            .reader
            .read(move |it| inspect::has_tasks(it, id, selection))
            .await
    }

    async fn list(&self, listing: &Listing) -> Result<Vec<StoredTask>, Error> {
        let (id, selection, listing) = (self.id, self.selection(listing.scope)?, listing.clone());
        self.file
            .slow_reader
            .read(move |it| inspect::list(it, id, selection, &listing))
            .await
    }

    async fn browse(&self, request: &PageRequest) -> Result<Page, Error> {
        let after = match &request.after {
            None => Position::START,
            Some(cursor) => Position::parse(cursor).ok_or_else(|| {
                self.refuse(ErrorKind::Config, &format!("has no cursor {cursor:?}"))
            })?,
        };
        let (id, state, limit) = (self.id, request.state, request.limit);
        self.file
            .reader
            .read(move |it| inspect::browse(it, id, state, after, limit))
            .await
    }

    async fn find(&self, scope: Scope, task: TaskId) -> Result<Option<StoredTask>, Error> {
        let (id, selection) = (self.id, self.selection(scope)?);
        self.file
            .reader
            .read(move |it| inspect::find(it, id, selection, task))
            .await
    }

    async fn busiest_keys(&self, most: usize) -> Result<Vec<KeyLoad>, Error> {
        let id = self.id;
        self.file
            .slow_reader
            .read(move |it| inspect::busiest_keys(it, id, most))
            .await
    }

    async fn retry_dead(&self, ids: &[TaskId]) -> Result<u64, Error> {
        let (id, ids, cost) = (self.id, ids.to_vec(), Cost::synced(ids.len(), 0));
        self.file
            .writer
            .write(cost, move |tx| dead::retry(tx, id, &ids))
            .await
    }

    async fn discard_dead(&self, ids: &[TaskId]) -> Result<u64, Error> {
        let (id, ids, cost) = (self.id, ids.to_vec(), Cost::synced(ids.len(), 0));
        self.file
            .writer
            .write(cost, move |tx| dead::discard(tx, id, &ids))
            .await
    }

    async fn set_paused(&self, is_paused: bool) -> Result<(), Error> {
        let (id, cost) = (self.id, Cost::synced(1, 0));
        self.file
            .writer
            .write(cost, move |tx| channel::set_paused(tx, id, is_paused))
            .await
    }
}
