//! A task as it travels between stages.

use std::future::poll_fn;
use std::iter;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use tokio::time::Instant;

use super::contain::{contain, discard_each};
use super::keys::Hold;
use super::lineage::Lineage;
use super::order::Turn;
use super::race::Race;
use crate::channel::{Delivery, Receiver};

/// What a channel can carry.
pub(crate) trait Payload: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> Payload for T {}

#[derive(Clone)]
pub(crate) struct Task<T> {
    pub id: u64,
    pub queued: Instant,
    pub value: T,
    /// Absent while no feature needs any, so that a plain task allocates nothing.
    extras: Option<Box<Extras>>,
}

#[derive(Clone, Default)]
pub(super) struct Extras {
    /// All that goes on to later stages. The rest concerns the present one.
    pub lineage: Lineage,
    pub failed_attempts: u32,
    pub turn: Option<Turn>,
    pub key: Option<Arc<dyn Hold>>,
    /// Where the holders of this task meet, should the channel duplicate it.
    pub race: Option<Arc<Race>>,
}

impl<T> Task<T> {
    #[inline]
    pub fn new(id: u64, value: T, lineage: Option<Lineage>, queued: Instant) -> Self {
        let extras = lineage.map(|lineage| {
            Box::new(Extras {
                lineage,
                ..Extras::default()
            })
        });
        Self {
            id,
            queued,
            value,
            extras,
        }
    }

    /// Whether it needs no feature.
    #[inline]
    pub(super) fn is_plain(&self) -> bool {
        self.extras.is_none()
    }

    #[inline]
    pub(super) fn extras(&self) -> Option<&Extras> {
        self.extras.as_deref()
    }

    pub(super) fn extras_mut(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    #[inline]
    pub(super) fn take_race(&mut self) -> Option<Arc<Race>> {
        self.extras.as_mut()?.race.take()
    }

    /// The number of the attempt that comes next, from 1.
    #[inline]
    pub(super) fn attempt(&self) -> u32 {
        let failed = self.extras().map_or(0, |extras| extras.failed_attempts);
        failed.saturating_add(1)
    }

    /// The number of its turn, in a stage that keeps order.
    pub(super) fn turn_number(&self) -> Option<u64> {
        Some(self.extras()?.turn?.number)
    }

    /// Ends the task's stay in its stage: frees its key, and gives what must outlive it.
    #[inline]
    pub(super) fn leave(&mut self) -> (Option<Lineage>, Option<Turn>) {
        let Some(extras) = self.extras.take() else {
            return (None, None);
        };
        let mut lineage = extras.lineage;
        if let Some(followers) = extras.key.and_then(|key| key.release()) {
            lineage.merge(followers);
        }
        (lineage.into_option(), extras.turn)
    }
}

/// Receives a task. Some strategies clone one that rivals ask for. If that `Clone` panics, a rival
/// has the task, and this asks again.
#[inline]
pub(super) async fn receive<T: Payload>(rx: &mut Receiver<Task<T>>) -> Option<Delivery<Task<T>>> {
    loop {
        let mut receiving = pin!(rx.recv_delivery());
        let fenced = poll_fn(|cx| match contain(|| receiving.as_mut().poll(cx)) {
            Ok(polled) => polled.map(Some),
            Err(_) => Poll::Ready(None),
        });
        if let Some(delivery) = fenced.await {
            return delivery;
        }
    }
}

/// What one run works on: a task, or a batch of them.
#[derive(Clone)]
pub(crate) struct Job<T> {
    pub first: Task<T>,
    pub rest: Vec<Task<T>>,
}

impl<T> Job<T> {
    #[inline]
    pub fn of(first: Task<T>) -> Self {
        let rest = Vec::new();
        Self { first, rest }
    }

    #[inline]
    pub fn len(&self) -> usize {
        1 + self.rest.len()
    }

    #[inline]
    pub fn tasks(&self) -> impl Iterator<Item = &Task<T>> {
        iter::once(&self.first).chain(&self.rest)
    }

    pub fn tasks_mut(&mut self) -> impl Iterator<Item = &mut Task<T>> {
        iter::once(&mut self.first).chain(&mut self.rest)
    }

    pub fn into_tasks(self) -> impl Iterator<Item = Task<T>> {
        iter::once(self.first).chain(self.rest)
    }

    /// Drops a copy of a job that another run answers for.
    pub fn discard(self) {
        discard_each(self.into_tasks());
    }
}
