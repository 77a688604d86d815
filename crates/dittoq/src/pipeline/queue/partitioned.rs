//! The queue of a stage with partitions.
//!
//! Every task waits in the table, and the channel holds a ticket for each partition that could start
//! a run. A worker that receives one takes a task of the partition whose turn it is. A ticket may
//! find none, if a partition has been held back or emptied since.
//!
//! The locks of the timers and of a tracker may be taken under the table's.

use std::mem::ManuallyDrop;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crossbeam_utils::CachePadded;
use tokio::sync::futures::OwnedNotified;

use super::ticket::{Entry, send};
use crate::channel::Sender;
use crate::channel::for_pipeline::{LINGERING_ROUNDS, linger_once};
use crate::pipeline::backend::KeyLoad;
use crate::pipeline::policy::{
    PartitionKey, PartitionLimits, PartitionTable, Partitioner, Timer, Timers,
};
use crate::pipeline::task::{
    Header, Member, PartitionId, Place, Position, Task, Time, TimerKey, discard, lock,
};

pub(crate) struct Partitioned<T> {
    this: Weak<Self>,
    node: usize,
    key_of: Partitioner<T>,
    tx: Sender<Entry<T>>,
    timers: Arc<Timers>,
    state: CachePadded<Mutex<State<T>>>,
    /// A copy of [`PartitionTable::has_room_for_any`], to be read without the lock.
    has_room: AtomicBool,
}

struct State<T> {
    table: PartitionTable<Task<T>>,
    /// Tickets that have been sent and not redeemed. There are no fewer than ready partitions.
    tickets: usize,
    /// It fires no later than the table's next wakeup.
    timer: Option<TimerKey>,
}

/// A place for one task in a partition. Dropping it gives the place back.
pub(crate) struct Reservation<'a> {
    queue: &'a (dyn Unreserve + Sync),
    partition: PartitionId,
}

trait Unreserve {
    fn unreserve(&self, partition: PartitionId);
}

impl<T: Send + 'static> Unreserve for Partitioned<T> {
    fn unreserve(&self, partition: PartitionId) {
        self.with(|it| it.table.unreserve(partition));
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.queue.unreserve(self.partition);
    }
}

/// A hedge's place among the runs of its partition, until it is dropped.
pub(crate) struct ExtraRun<'a, T: Send + 'static>(&'a Partitioned<T>, Member);

impl<T: Send + 'static> Drop for ExtraRun<'_, T> {
    fn drop(&mut self) {
        self.0.finish(self.1);
    }
}

/// What the metrics show of the partitions.
#[derive(Default)]
pub(crate) struct PartitionCounts {
    pub keys: u64,
    /// The queued tasks, less one for each ticket in the channel.
    pub beyond_the_channel: u64,
}

impl<T: Send + 'static> Partitioned<T> {
    pub fn new(
        node: usize,
        key_of: Partitioner<T>,
        tx: Sender<Entry<T>>,
        timers: Arc<Timers>,
        limits: PartitionLimits,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            this: this.clone(),
            node,
            key_of,
            tx,
            timers,
            has_room: AtomicBool::new(true),
            state: CachePadded::new(Mutex::new(State {
                table: PartitionTable::new(limits),
                tickets: 0,
                timer: None,
            })),
        })
    }

    pub fn key_of(&self, task: &T) -> PartitionKey {
        (self.key_of)(task)
    }

    /// Whether there is room at a glance, for a task with any key.
    #[inline]
    pub fn has_room(&self) -> bool {
        self.has_room.load(Ordering::Relaxed)
    }

    /// Changes the table, and then sees to the tickets and the timer that it needs.
    #[inline]
    fn with<R>(&self, change: impl FnOnce(&mut State<T>) -> R) -> R {
        let mut state = lock(&self.state);
        if state.table.is_timed() {
            state.table.advance(self.timers.clock.now());
        }
        let result = change(&mut state);
        if let Some(due) = state.table.next_wakeup()
            && state.timer.is_none_or(|timer| due < timer.due)
        {
            self.set_timer(&mut state, due);
        }
        if self.has_room() != state.table.has_room_for_any() {
            self.has_room.store(!self.has_room(), Ordering::Relaxed);
        }
        let missing = state.table.ready().saturating_sub(state.tickets);
        state.tickets += missing;
        drop(state);
        (0..missing).for_each(|_| send(&self.tx, Entry::Ticket, None));
        result
    }

    fn set_timer(&self, state: &mut State<T>, due: Time) {
        let (key, this) = (self.timers.key(due), self.this.clone());
        if let Some(later) = state.timer.replace(key) {
            self.timers.remove(later);
        }
        let call = Box::new(move || {
            if let Some(this) = this.upgrade() {
                this.with(|state| state.timer.take_if(|it| *it == key));
            }
        });
        let ends_on_leaving = false;
        // The timers close when the stage stops, and it then waits for nothing.
        _ = self.timers.set(
            key,
            Timer {
                call,
                ends_on_leaving,
            },
        );
    }

    pub fn try_reserve(&self, key: &PartitionKey) -> Option<Reservation<'_>> {
        let partition = self.with(|it| it.table.try_reserve(key).ok())?;
        Some(Reservation {
            queue: self,
            partition,
        })
    }

    /// Waits for room for a task with this key. Cancelling it takes none.
    pub async fn reserve(&self, key: &PartitionKey) -> Reservation<'_> {
        for _ in 0..LINGERING_ROUNDS {
            if let Some(reservation) = self.try_reserve(key) {
                return reservation;
            }
            linger_once().await;
        }
        loop {
            let mut room = pin!(None::<OwnedNotified>);
            let reserved = self.with(|it| {
                it.table.try_reserve(key).map_err(|senders| {
                    // The wait begins under the lock, so it misses no room.
                    room.set(Some(senders.notified_owned()));
                    room.as_mut().as_pin_mut().map(OwnedNotified::enable)
                })
            });
            match (reserved, room.as_pin_mut()) {
                (Ok(partition), _) => {
                    return Reservation {
                        queue: self,
                        partition,
                    };
                }
                (Err(_), room) => room.expect("it was set").await,
            }
        }
    }

    /// Queues a new task. Without a reservation it ignores the capacity.
    pub fn put(&self, task: Task<T>, reservation: Option<Reservation<'_>>) {
        let reserved = reservation.map(|it| ManuallyDrop::new(it).partition);
        let reserved = reserved.ok_or_else(|| self.key_of(&task.value));
        self.with(|it| {
            it.table.advance(task.header.queued);
            let partition = reserved.unwrap_or_else(|key| it.table.force_reserve(key));
            let position = it.table.position(partition);
            self.push(it, position, None, task);
        });
    }

    /// Puts a task back in the position that it had.
    pub fn requeue(&self, mut task: Task<T>) {
        let member = task.header.extras_mut().member.take();
        let position = member.expect("it was taken from here").position;
        self.with(|it| self.push(it, position, member, task));
    }

    fn push(&self, state: &mut State<T>, position: Position, was: Option<Member>, task: Task<T>) {
        if let Some(tracker) = task.header.tracker() {
            tracker.add_place(self.place(position));
        }
        let (priority, since) = (task.header.priority(), task.header.queued);
        state.table.push(position, was, priority, since, task);
    }

    fn place(&self, position: Position) -> Place {
        let node = self.node;
        Place::Partition { node, position }
    }

    /// The task for a ticket. It counts as running until it is requeued, suspended or finished.
    pub fn redeem(&self) -> Option<Task<T>> {
        let now = self.timers.clock.now();
        let (position, mut task) = self.with(|it| {
            it.table.advance(now);
            it.tickets -= 1;
            it.table.pop()
        })?;
        if let Some(tracker) = task.header.tracker() {
            tracker.remove_place(self.place(position));
        }
        let is_running = true;
        task.header.extras_mut().member = Some(Member {
            position,
            is_running,
        });
        Some(task)
    }

    /// Drops a queued task, and gives its header.
    pub fn withdraw(&self, position: Position, priority: u8) -> Option<Header> {
        let task = self.with(|it| it.table.remove(position, priority))?;
        discard(task.value);
        Some(task.header)
    }

    pub fn try_start_extra_run(&self, member: Member) -> Option<ExtraRun<'_, T>> {
        let has_started = self.with(|it| it.table.try_start_extra_run(member.position.partition));
        has_started.then(|| ExtraRun(self, member))
    }

    pub fn suspend(&self, member: &mut Member) {
        self.with(|it| it.table.suspend(member));
    }

    pub fn finish(&self, member: Member) {
        self.with(|it| it.table.finish(member));
    }

    pub fn hold(&self, member: Member, until: Time) {
        self.with(|it| it.table.hold(member.position.partition, until));
    }

    pub fn set_limits(&self, limits: PartitionLimits) {
        self.with(|it| it.table.set_limits(limits));
    }

    pub fn lift(&self) {
        self.with(|it| it.table.lift());
    }

    pub fn counts(&self) -> PartitionCounts {
        let state = lock(&self.state);
        PartitionCounts {
            keys: state.table.keys() as u64,
            beyond_the_channel: state.table.queued().saturating_sub(state.tickets) as u64,
        }
    }

    pub fn busiest(&self, most: usize) -> Vec<KeyLoad> {
        lock(&self.state).table.busiest(most)
    }

    pub fn oldest(&self) -> Option<Time> {
        lock(&self.state).table.oldest()
    }

    /// Drops the tasks that are left when a runtime shuts down under the pipeline.
    pub fn clear(&self) {
        self.lift();
        std::iter::from_fn(|| lock(&self.state).table.pop()).for_each(discard);
    }
}
