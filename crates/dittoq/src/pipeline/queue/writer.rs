//! Putting tasks in a queue, and waiting for room to do so.
//!
//! Every kind ends in a channel, which the workers read. What differs is the way there:
//!
//! ```text
//! Channel       put ─▶ channel
//! Ordered       put ─▶ window ─▶ channel
//! Partitioned   put ─▶ partition, whose ticket ─▶ channel
//! Durable       store ─▶ outbox ─▶ store ─▶ put ─▶ channel
//! ```

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::SemaphorePermit;

use super::ages::Ages;
use super::outbox::Outbox;
use super::partitioned::{Partitioned, Reservation};
use super::prioritized::Prioritized;
use super::ticket::{Entry, send};
use crate::channel::{self, Sender};
use crate::config::{Duplicates, Settings};
use crate::pipeline::policy::{Backlog, PartitionKey, PartitionLimits, ReorderWindow};
use crate::pipeline::task::{Header, Race, Task, Turn};
use crate::{Capacity, Strategy};

pub(crate) enum QueueKind<T> {
    /// Tasks go straight to the channel.
    Channel,
    /// Tasks take turns, and reach the channel as the window moves.
    Ordered(ReorderWindow<T>),
    /// Tasks wait by their keys, and the keys take turns.
    Partitioned(Arc<Partitioned<T>>),
    /// New tasks go to a store, and the channel holds those that are leased from it.
    Durable(Outbox<T>),
}

pub(crate) struct Queue<T> {
    pub(super) tx: Sender<Entry<T>>,
    kind: QueueKind<T>,
    pub(super) backlog: Backlog,
    pub(super) prioritized: Prioritized<T>,
    pub(super) ages: Ages,
    /// Whether a task needs a race of its own before it enters the channel.
    races_duplicates: AtomicBool,
}

/// A permit to put one new task in a queue. The default one ignores the capacity.
pub(crate) struct Permit<'a, T> {
    /// Absent if there was room at a glance, which is far cheaper than a reservation. Senders that
    /// glance at the same instant can each take the channel one past its capacity.
    channel: Option<channel::Permit<'a, Entry<T>>>,
    window: Option<SemaphorePermit<'a>>,
    partition: Option<Reservation<'a>>,
}

impl<T> Default for Permit<'_, T> {
    #[inline]
    fn default() -> Self {
        Self {
            channel: None,
            window: None,
            partition: None,
        }
    }
}

impl<'a, T> From<Reservation<'a>> for Permit<'a, T> {
    fn from(reservation: Reservation<'a>) -> Self {
        let partition = Some(reservation);
        Self {
            partition,
            ..Self::default()
        }
    }
}

impl<T: Send + 'static> Queue<T> {
    pub fn new(tx: Sender<Entry<T>>, kind: QueueKind<T>, settings: &Settings) -> Arc<Self> {
        let queue = Self {
            tx,
            kind,
            backlog: Backlog::new(settings.capacity()),
            prioritized: Prioritized::new(settings.priority_aging()),
            ages: Ages::default(),
            races_duplicates: AtomicBool::new(false),
        };
        queue.follow(settings);
        Arc::new(queue)
    }

    /// Takes the settings that are not the channel's own.
    pub(super) fn follow(&self, settings: &Settings) {
        let races = races_duplicates(settings);
        self.races_duplicates.store(races, Ordering::Relaxed);
        self.prioritized.set_aging(settings.priority_aging());
        match self.partitions() {
            Some(partitions) => {
                partitions.set_limits(PartitionLimits::new(settings));
                // A retry counts against its own partition, so that it holds back no other.
                self.backlog.resize(Capacity::Unbounded);
            }
            None => self.backlog.resize(settings.capacity()),
        }
    }

    #[inline]
    pub fn window(&self) -> Option<&ReorderWindow<T>> {
        match &self.kind {
            QueueKind::Ordered(window) => Some(window),
            _ => None,
        }
    }

    #[inline]
    pub fn partitions(&self) -> Option<&Partitioned<T>> {
        match &self.kind {
            QueueKind::Partitioned(partitions) => Some(partitions),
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
    fn entrance(&self) -> &Sender<Entry<T>> {
        self.outbox().map_or(&self.tx, |it| &it.tx)
    }

    /// Whether there is room at a glance, so that the default permit will do.
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        match &self.kind {
            QueueKind::Ordered(_) => false,
            QueueKind::Partitioned(partitions) => partitions.has_room(),
            _ => !self.backlog.is_full() && self.entrance().has_room(),
        }
    }

    /// Yields to tokio as often as a send does.
    #[inline]
    pub fn consume_budget(&self) -> impl Future<Output = ()> {
        self.entrance().consume_budget()
    }

    /// What a task needs in order to reserve room, if the room depends on the task.
    pub fn key_of(&self, task: &T) -> Option<PartitionKey> {
        self.partitions().map(|it| it.key_of(task))
    }

    /// Waits for room, or gives `None` if the stage has ended. Cancelling it takes none.
    pub async fn reserve(&self, key: Option<&PartitionKey>) -> Option<Permit<'_, T>> {
        let window = match self.window() {
            Some(window) => Some(window.permits.acquire().await.ok()?),
            None => None,
        };
        self.consume_budget().await;
        if let Some((partitions, key)) = self.partitions().zip(key) {
            return Some(partitions.reserve(key).await.into());
        }
        self.entrance().linger().await;
        let channel = match self.entrance().has_room() && !self.backlog.is_full() {
            true => None,
            false => Some(self.entrance().reserve().await.ok()?),
        };
        // This comes last, or all who wait for the channel would be past it. It also means that no
        // more senders wait here than the channel has room for.
        if channel.is_some() && self.backlog.is_full() {
            Box::pin(self.backlog.has_room()).await;
        }
        Some(Permit {
            channel,
            window,
            partition: None,
        })
    }

    pub fn try_reserve(&self, key: Option<&PartitionKey>) -> Option<Permit<'_, T>> {
        if let Some((partitions, key)) = self.partitions().zip(key) {
            return partitions.try_reserve(key).map(Permit::from);
        }
        if self.backlog.is_full() {
            return None;
        }
        let window = match self.window() {
            Some(window) => Some(window.permits.try_acquire().ok()?),
            None => None,
        };
        let channel = match self.entrance().has_room() {
            true => None,
            false => Some(self.entrance().try_reserve().ok()?),
        };
        Some(Permit {
            channel,
            window,
            partition: None,
        })
    }

    /// Puts a new task of a durable queue on its way to the store.
    pub fn store(&self, task: Task<T>, permit: Permit<'_, T>) {
        send(self.entrance(), Entry::Task(task), permit.channel);
    }

    /// Whether [`put`](Self::put) would do nothing with this task but send it to the channel.
    #[inline(always)]
    pub fn takes_plainly(&self, task: &Header) -> bool {
        matches!(self.kind, QueueKind::Channel)
            && !task.has_extras()
            && !self.ages.needs_note(task.queued)
            && !self.races_duplicates.load(Ordering::Relaxed)
    }

    /// Queues a task that the queue [takes plainly](Self::takes_plainly), whatever the capacity.
    #[inline(always)]
    pub fn put_plainly(&self, task: Task<T>) {
        send(&self.tx, Entry::Task(task), None);
    }

    /// Queues a new task for this process's workers.
    pub fn put(&self, task: Task<T>, permit: Permit<'_, T>) {
        match &self.kind {
            // The channel's permit lasts until the task is queued, so no room is given away twice.
            QueueKind::Ordered(window) => window.enter(task, permit.window, |it| self.force(it)),
            QueueKind::Partitioned(partitions) => partitions.put(task, permit.partition),
            _ => self.send(task, permit.channel),
        }
    }

    /// Puts back a task that keeps its key, its turn and its position, whatever the capacity.
    pub fn requeue(&self, task: Task<T>) {
        match self.partitions() {
            Some(partitions) => partitions.requeue(task),
            None => self.force(task),
        }
    }

    /// Moves an ordered queue's window past `turn`.
    pub fn end_turn(&self, turn: Turn) {
        if let Some(window) = self.window() {
            window.end_turn(turn, |task| self.force(task));
        }
    }

    /// Holds no task back from now on, so that a stopped stage can hand all of them back.
    pub fn release_all(&self) {
        match &self.kind {
            QueueKind::Ordered(window) => window.lift(|task| self.force(task)),
            QueueKind::Partitioned(partitions) => partitions.lift(),
            _ => {}
        }
    }

    /// How many tasks the workers could take now.
    pub fn len(&self) -> usize {
        self.tx.len()
    }

    pub fn capacity(&self) -> usize {
        self.tx.max_capacity().limit().unwrap_or(usize::MAX)
    }

    fn force(&self, task: Task<T>) {
        self.send(task, None);
    }

    fn send(&self, mut task: Task<T>, permit: Option<channel::Permit<'_, Entry<T>>>) {
        if self.ages.needs_note(task.header.queued) {
            self.ages.add_note(task.header.queued, self.tx.stats());
        }
        // A store has put its tasks in order already.
        if task.header.priority() > 0 && self.outbox().is_none() {
            self.prioritized.push(task);
            return send(&self.tx, Entry::Ticket, permit);
        }
        if self.races_duplicates.load(Ordering::Relaxed) {
            task.header.extras_mut().race = Some(Arc::new(Race::new()));
        }
        send(&self.tx, Entry::Task(task), permit);
    }

    /// The task that a reader gets for what it has claimed from the channel.
    pub(super) fn task_for(&self, entry: Entry<T>) -> Option<Task<T>> {
        match (entry, self.partitions()) {
            (Entry::Task(task), _) if !self.prioritized.has_tasks() => Some(task),
            (Entry::Task(task), _) => self.prioritized.exchange(task),
            (Entry::Ticket, Some(partitions)) => partitions.redeem(),
            (Entry::Ticket, None) => self.prioritized.pop(),
        }
    }
}

fn races_duplicates(settings: &Settings) -> bool {
    let strategy = settings.strategy();
    // An array gives each delivery to one receiver, so a race would be an allocation wasted.
    let is_array = matches!(strategy, Strategy::SetArray | Strategy::WorkStealing);
    strategy.may_duplicate() && !is_array && settings.duplicates() == Duplicates::Run
}
