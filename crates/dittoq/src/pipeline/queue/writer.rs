//! Putting tasks in a queue, and waiting for room to do so.
//!
//! Every kind ends in a channel, which the workers read. What differs is the way there:
//!
//! ```text
//! Channel   put ─▶ channel
//! Ordered   put ─▶ window ─▶ channel
//! Durable   store ─▶ outbox ─▶ server ─▶ put ─▶ channel
//! ```

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::SemaphorePermit;

use super::outbox::Outbox;
use super::reader::Reader;
use crate::audit::Audit;
use crate::channel::{self, Receiver, Sender};
use crate::config::{Duplicates, Settings};
use crate::pipeline::policy::{Backlog, ReorderWindow};
use crate::pipeline::task::{Race, Task, Turn, discard};
use crate::{Config, Strategy};

pub(crate) enum QueueKind<T> {
    /// Tasks go straight to the channel.
    Channel,
    /// Tasks take turns, and reach the channel as the window moves.
    Ordered(ReorderWindow<T>),
    /// New tasks go to a server, and the channel holds those that it has delivered.
    Durable(Outbox<T>),
}

pub(crate) struct Queue<T> {
    tx: Sender<Task<T>>,
    kind: QueueKind<T>,
    backlog: Backlog,
    /// Whether a task needs a race of its own before it enters the channel.
    races_duplicates: AtomicBool,
}

/// A permit to put one new task in a queue. The default one ignores the capacity.
pub(crate) struct Permit<'a, T> {
    /// Absent if there was room at a glance, which is far cheaper than a reservation. Senders that
    /// glance at the same instant can each take the channel one past its capacity.
    channel: Option<channel::Permit<'a, Task<T>>>,
    window: Option<SemaphorePermit<'a>>,
}

impl<T> Default for Permit<'_, T> {
    #[inline]
    fn default() -> Self {
        let (channel, window) = (None, None);
        Self { channel, window }
    }
}

impl<T: Send + 'static> Queue<T> {
    pub fn new(
        (tx, rx): (Sender<Task<T>>, Receiver<Task<T>>),
        kind: QueueKind<T>,
        settings: &Settings,
    ) -> (Arc<Self>, Reader<T>) {
        let queue = Self {
            races_duplicates: races_duplicates(settings).into(),
            backlog: Backlog::new(settings.capacity()),
            tx,
            kind,
        };
        (Arc::new(queue), Reader(rx))
    }

    #[inline]
    pub fn window(&self) -> Option<&ReorderWindow<T>> {
        match &self.kind {
            QueueKind::Ordered(window) => Some(window),
            _ => None,
        }
    }

    #[inline]
    pub fn outbox(&self) -> Option<&Outbox<T>> {
        match &self.kind {
            QueueKind::Durable(outbox) => Some(outbox),
            _ => None,
        }
    }

    /// The channel that a new task enters first.
    #[inline]
    fn entrance(&self) -> &Sender<Task<T>> {
        self.outbox().map_or(&self.tx, |it| &it.tx)
    }

    /// Whether there is room at a glance, so that the default permit will do.
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.window().is_none() && !self.backlog.is_full() && self.entrance().has_vacancy()
    }

    /// Yields to tokio as often as a send does.
    #[inline]
    pub fn pace(&self) -> impl Future<Output = ()> {
        self.entrance().pace()
    }

    /// Waits for room, or gives `None` if the stage has ended. Cancelling it takes none.
    pub async fn reserve(&self) -> Option<Permit<'_, T>> {
        let window = match self.window() {
            Some(window) => Some(window.permits.acquire().await.ok()?),
            None => None,
        };
        self.pace().await;
        self.entrance().linger().await;
        let channel = match self.entrance().has_vacancy() && !self.backlog.is_full() {
            true => None,
            false => Some(self.entrance().reserve().await.ok()?),
        };
        // This comes last, or all who wait for the channel would be past it. It also means that no
        // more senders wait here than the channel has room for.
        if channel.is_some() && self.backlog.is_full() {
            Box::pin(self.backlog.has_room()).await;
        }
        Some(Permit { channel, window })
    }

    pub fn try_reserve(&self) -> Option<Permit<'_, T>> {
        if self.backlog.is_full() {
            return None;
        }
        let window = match self.window() {
            Some(window) => Some(window.permits.try_acquire().ok()?),
            None => None,
        };
        let channel = match self.entrance().has_vacancy() {
            true => None,
            false => Some(self.entrance().try_reserve().ok()?),
        };
        Some(Permit { channel, window })
    }

    /// Puts a new task of a durable queue on its way to the server.
    pub fn store(&self, task: Task<T>, permit: Permit<'_, T>) {
        send(self.entrance(), task, permit.channel);
    }

    /// Queues a new task for this process's workers.
    #[inline(always)]
    pub fn put(&self, mut task: Task<T>, permit: Permit<'_, T>) {
        self.enter_for_race(&mut task);
        match self.window() {
            // The channel's permit lasts until the task is queued, so no room is given away twice.
            Some(window) => window.enter(task, permit.window, |it| send(&self.tx, it, None)),
            None => send(&self.tx, task, permit.channel),
        }
    }

    /// Puts back a task that keeps its key and its turn, whatever the capacity.
    pub fn requeue(&self, mut task: Task<T>) {
        self.enter_for_race(&mut task);
        send(&self.tx, task, None);
    }

    /// Moves an ordered queue's window past `turn`.
    pub fn end_turn(&self, turn: Turn) {
        if let Some(window) = self.window() {
            window.end_turn(turn, |task| send(&self.tx, task, None));
        }
    }

    /// Holds no task back from now on, so that a stopped stage can hand all of them back.
    pub fn release_all(&self) {
        if let Some(window) = self.window() {
            window.lift(|task| send(&self.tx, task, None));
        }
    }

    /// How many tasks the workers could take now.
    pub fn len(&self) -> usize {
        self.tx.len()
    }

    pub fn capacity(&self) -> usize {
        self.tx.max_capacity().limit().unwrap_or(usize::MAX)
    }

    #[inline]
    fn enter_for_race(&self, task: &mut Task<T>) {
        if self.races_duplicates.load(Ordering::Relaxed) {
            task.header.extras_mut().race = Some(Arc::new(Race::new()));
        }
    }
}

#[inline(always)]
fn send<T>(tx: &Sender<Task<T>>, task: Task<T>, permit: Option<channel::Permit<'_, Task<T>>>) {
    if let Some(permit) = permit {
        return permit.send(task);
    }
    // The channel stays open until every task that was counted has ended.
    if let Err(unsent) = tx.force_send(task) {
        discard(unsent);
    }
}

fn races_duplicates(settings: &Settings) -> bool {
    let strategy = settings.strategy();
    // An array gives each delivery to one receiver, so a race would be an allocation wasted.
    let is_array = matches!(strategy, Strategy::SetArray | Strategy::WorkStealing);
    strategy.may_duplicate() && !is_array && settings.duplicates() == Duplicates::Run
}

/// A stage's queue, whatever its task type.
pub(crate) trait AnyQueue: Send + Sync {
    /// The counts of its channel, with those of any server.
    fn stats(&self) -> channel::Stats;

    /// How many tasks are in its channel.
    fn depth(&self) -> u64;

    /// The tasks that wait for a retry.
    fn backlog(&self) -> &Backlog;

    /// A queue on a server has none.
    fn audit(&self) -> Option<Audit>;

    fn reload(&self, config: &Config, settings: &Settings);

    fn close(&self);
}

impl<T: Send + 'static> AnyQueue for Queue<T> {
    fn stats(&self) -> channel::Stats {
        let local = self.tx.stats();
        self.outbox().map_or(local, |it| it.counts.add_to(local))
    }

    fn depth(&self) -> u64 {
        self.tx.stats().depth
    }

    fn backlog(&self) -> &Backlog {
        &self.backlog
    }

    fn audit(&self) -> Option<Audit> {
        self.tx.audit().filter(|_| self.outbox().is_none())
    }

    fn reload(&self, config: &Config, settings: &Settings) {
        let races = races_duplicates(settings);
        self.races_duplicates.store(races, Ordering::Relaxed);
        self.backlog.resize(settings.capacity());
        self.tx.reload(config);
        if let Some(outbox) = self.outbox() {
            outbox.tx.set_capacity(self.tx.max_capacity());
        }
    }

    fn close(&self) {
        self.tx.close();
        if let Some(outbox) = self.outbox() {
            outbox.tx.close();
            outbox.counts.finish();
        }
    }
}
