//! Gathering tasks into batches: until one is full, has waited long enough, or cannot grow.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};

use super::contain::discard;
use super::inlet::Inlet;
use super::task::{Job, Payload, Task, receive};
use super::wait::{after, unless};
use crate::channel::{Delivery, Receiver};

pub(crate) struct Batching {
    pub(super) size: usize,
    wait: Duration,
    /// One worker gathers at a time. Otherwise each idle one would start a small batch of its own.
    gathering: Mutex<()>,
    /// The handler has fed the stage, so any batch that is running may bring more tasks.
    has_fed: AtomicBool,
}

impl Batching {
    pub(super) fn new(size: usize, wait: Duration) -> Self {
        Self {
            size,
            wait,
            gathering: Mutex::new(()),
            has_fed: AtomicBool::new(false),
        }
    }

    pub(super) async fn turn_to_gather(&self) -> MutexGuard<'_, ()> {
        self.gathering.lock().await
    }

    pub(super) fn note_feeding(&self) {
        self.has_fed.store(true, Ordering::Relaxed);
    }

    /// Adds tasks to `job` until it is full, its first has waited long enough, or no more can come.
    ///
    /// A task that has failed before runs alone, so that it cannot fail others. Meeting one ends
    /// the batch, and it is returned.
    pub(super) async fn fill<T: Payload>(
        &self,
        job: &mut Job<T>,
        rx: &mut Receiver<Task<T>>,
        inlet: &Inlet<T>,
    ) -> Option<Task<T>> {
        if job.first.attempt() > 1 {
            return None;
        }
        let hub = &inlet.station.hub;
        let mut waited = pin!((hub.stop).run_until_cancelled(after(job.first.queued, self.wait)));
        let (mut is_due, mut oldest_turn) = (false, job.first.turn_number());
        while job.len() < self.size && !(is_due && rx.is_empty()) {
            let delivery = if is_due {
                // What is there already is worth taking, though `recv` may want to yield first.
                let at_once = pin!(tokio::task::coop::unconstrained(receive(rx)));
                unless(at_once, pin!(async {})).await.ok()??
            } else {
                let is_last = pin!(self.no_more_can_come(inlet, job.len(), oldest_turn));
                let due = pin!(unless(waited.as_mut(), is_last));
                match unless(pin!(receive(rx)), due).await {
                    Ok(delivery) => delivery?,
                    Err(_) => {
                        is_due = true;
                        continue;
                    }
                }
            };
            match claimed(delivery) {
                Some(retry) if retry.attempt() > 1 => return Some(retry),
                Some(task) => {
                    oldest_turn = oldest_turn.min(task.turn_number());
                    job.rest.push(task);
                }
                None => {}
            }
        }
        None
    }

    /// Waits until nothing more can be queued before a batch of `gathered` tasks has run.
    async fn no_more_can_come<T>(
        &self,
        inlet: &Inlet<T>,
        gathered: usize,
        oldest_turn: Option<u64>,
    ) {
        let (station, hub) = (&inlet.station, &inlet.station.hub);
        let cannot_grow = || self.cannot_grow(inlet, gathered, oldest_turn);
        loop {
            hub.watch(cannot_grow).await;
            hub.remotes_exhausted(station.index).await;
            // An earlier stage may be at work on what a server has delivered meanwhile.
            if cannot_grow() {
                return;
            }
        }
    }

    /// Whether this process has nothing more to queue before that batch has run.
    fn cannot_grow<T>(&self, inlet: &Inlet<T>, gathered: usize, oldest_turn: Option<u64>) -> bool {
        let (station, window) = (&inlet.station, inlet.window.as_ref());
        if (window.zip(oldest_turn)).is_some_and(|(window, turn)| window.waits_for(turn)) {
            return true;
        }
        if !station.hub.gate.is_closed() {
            return false;
        }
        let balance = station.hub.balance();
        let may_be_fed = self.has_fed.load(Ordering::Relaxed)
            && balance.pending(station.index) > gathered as u64;
        balance.first_busy_stage() == Some(station.index)
            && !may_be_fed
            && !window.is_some_and(|it| it.has_deferred())
    }
}

/// A batch never races a duplicate, since the other holder's batch has other tasks in it.
pub(super) fn claimed<T: Payload>(delivery: Delivery<Task<T>>) -> Option<Task<T>> {
    if !delivery.claim() {
        discard(delivery);
        return None;
    }
    let mut task = delivery.into_inner();
    task.take_race();
    Some(task)
}
