//! The way into a stage.

use std::any::Any;
use std::sync::Arc;

use tokio::sync::SemaphorePermit;
use tokio::time::Instant;

use super::contain::discard;
use super::keys::{Keyed, Keys};
use super::ledger::Entry;
use super::lineage::Lineage;
use super::lock;
use super::order::{Turn, Window};
use super::race::Race;
use super::remote::{Trace, Unstored};
use super::station::Station;
use super::task::{Payload, Task};
use crate::channel::{Permit, Sender};
use crate::pipeline::ResendError;

pub(crate) struct Inlet<T> {
    pub(super) station: Arc<Station>,
    pub(super) tx: Sender<Task<T>>,
    pub(super) keys: Option<Box<dyn Keys<T>>>,
    pub(super) window: Option<Window<T>>,
    /// Present if this is the outbox of a stage whose channel is on a server.
    pub unstored: Option<Unstored<T>>,
}

/// Leave to put one task in a stage. Waiting for it is a step apart, which can be cancelled.
pub(crate) struct Room<'a, T: Payload> {
    inlet: &'a Inlet<T>,
    /// Absent if there was room at a glance, which is far cheaper than a permit. Senders that
    /// glance at the same instant can each take the channel one past its capacity.
    slot: Option<Permit<'a, Task<T>>>,
    place: Option<SemaphorePermit<'a>>,
}

impl<T: Payload> Room<'_, T> {
    /// The task must be in the ledger already.
    #[inline]
    pub fn put(self, task: Task<T>) {
        match (self.inlet.admit(task, self.place), self.slot) {
            (Some(task), Some(slot)) => slot.send(task),
            (Some(task), None) => self.inlet.push(task),
            // An ordered stage has queued the task by now, so the room is not given away twice.
            (None, _) => {}
        }
    }
}

impl<T: Payload> Inlet<T> {
    /// Waits for room, or gives `None` if the stage has ended.
    #[inline]
    pub async fn room(&self) -> Option<Room<'_, T>> {
        let place = match &self.window {
            Some(window) => Some(window.places.acquire().await.ok()?),
            None => None,
        };
        self.tx.pace().await;
        let backlog = &self.station.backlog;
        let slot = match self.tx.has_vacancy() && !backlog.is_full() {
            true => None,
            false => Some(self.tx.reserve().await.ok()?),
        };
        // This comes last, or all who wait for the channel would be past it. It also means that no
        // more senders wait here than the channel has room for.
        if slot.is_some() && backlog.is_full() {
            Box::pin(backlog.has_room()).await;
        }
        let inlet = self;
        Some(Room { inlet, slot, place })
    }

    #[inline]
    pub fn try_room(&self) -> Option<Room<'_, T>> {
        if self.station.backlog.is_full() {
            return None;
        }
        let place = match &self.window {
            Some(window) => Some(window.places.try_acquire().ok()?),
            None => None,
        };
        let slot = match self.tx.has_vacancy() {
            true => None,
            false => Some(self.tx.try_reserve().ok()?),
        };
        let inlet = self;
        Some(Room { inlet, slot, place })
    }

    /// Whether there is room at a glance, and a plain task would stay so.
    #[inline]
    pub fn is_clear(&self) -> bool {
        let station = &self.station;
        let is_plain = self.keys.is_none() && self.window.is_none() && !station.races_duplicates();
        is_plain && !station.backlog.is_full() && self.tx.has_vacancy()
    }

    /// Yields to tokio as often as a send does.
    #[inline]
    pub fn pace(&self) -> impl Future<Output = ()> {
        self.tx.pace()
    }

    /// Puts in a task that is new to the stage, with no regard to room.
    pub(super) fn force(&self, task: Task<T>) {
        if let Some(task) = self.admit(task, None) {
            self.push(task);
        }
    }

    /// Puts back a task that keeps its key and its turn.
    pub(super) fn requeue(&self, mut task: Task<T>) {
        self.enter_for_race(&mut task);
        self.push(task);
    }

    /// For a task that was admitted, or for any while the inlet [is clear](Self::is_clear).
    #[inline]
    pub fn push(&self, task: Task<T>) {
        // The channel stays open until every task in the ledger has ended.
        if let Err(unsent) = self.tx.force_send(task) {
            discard(unsent);
        }
    }

    /// Moves an ordered stage's window past `turn`.
    pub(super) fn end_turn(&self, turn: Turn) {
        if let Some(window) = &self.window {
            window.end_turn(turn, |task| self.push(task));
        }
    }

    /// Gives the task what it needs in this stage. Returns it to be queued, unless its key keeps it
    /// out or an ordered stage's window has taken charge of it.
    #[inline]
    fn admit(&self, mut task: Task<T>, place: Option<SemaphorePermit<'_>>) -> Option<Task<T>> {
        if let Some(keys) = &self.keys {
            task = self.take_key(&**keys, task)?;
        }
        self.enter_for_race(&mut task);
        let Some(window) = &self.window else {
            return Some(task);
        };
        window.enter(task, place, |task| self.push(task));
        None
    }

    #[inline]
    fn enter_for_race(&self, task: &mut Task<T>) {
        if self.station.races_duplicates() {
            task.extras_mut().race = Some(Arc::new(Race::new()));
        }
    }

    fn take_key(&self, keys: &dyn Keys<T>, mut task: Task<T>) -> Option<Task<T>> {
        let mut lineage = std::mem::take(&mut task.extras_mut().lineage);
        let count_as_joined = lineage.trace.as_deref().map(Trace::join_counter);
        let key = match keys.take(&task.value, &mut lineage) {
            Keyed::Held(key) => Some(key),
            Keyed::Unknown => None,
            Keyed::Joined => {
                if let Some(count) = count_as_joined {
                    count(&self.station.hub.joined_messages);
                }
                self.station.page().enter(Entry::Skipped, 1);
                self.station.hub.nudge();
                discard(task);
                return None;
            }
        };
        let extras = task.extras_mut();
        (extras.lineage, extras.key) = (lineage, key);
        Some(task)
    }
}

/// The stage that a dead letter can go back to, whatever its task type.
pub(crate) trait Resend: Send + Sync {
    /// `trace` ties the task to the letters that servers keep for it.
    fn resend(&self, id: u64, task: &dyn Any, trace: Option<Box<Trace>>)
    -> Result<(), ResendError>;
}

impl<T: Payload> Resend for Inlet<T> {
    fn resend(
        &self,
        id: u64,
        task: &dyn Any,
        trace: Option<Box<Trace>>,
    ) -> Result<(), ResendError> {
        let value: &T = task
            .downcast_ref()
            .expect("the letter came from this stage");
        let mut lineage = Lineage::of_input(id).unwrap_or_default();
        lineage.trace = trace;
        let task = Task::new(id, value.clone(), lineage.into_option(), Instant::now());
        let hub = &self.station.hub;
        let verdict = lock(&hub.verdict);
        if hub.stop.is_cancelled() {
            return Err(ResendError);
        }
        self.station.page().enter(Entry::Fed, 1);
        drop(verdict);
        self.force(task);
        Ok(())
    }
}
