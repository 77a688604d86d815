//! Gathering tasks into batches, by size and by time.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};
use tokio_util::sync::CancellationToken;

use super::contain::discard;
use super::task::{Job, Payload, Task};
use super::wait::{after, unless};
use crate::channel::{Delivery, Receiver};

pub(crate) struct Batching {
    pub(super) size: usize,
    wait: Duration,
    /// One worker gathers at a time. Otherwise each idle one would start a small batch of its own.
    gathering: Mutex<()>,
}

impl Batching {
    pub(super) fn new(size: usize, wait: Duration) -> Self {
        let gathering = Mutex::new(());
        Self {
            size,
            wait,
            gathering,
        }
    }

    pub(super) async fn turn_to_gather(&self) -> MutexGuard<'_, ()> {
        self.gathering.lock().await
    }

    /// Adds tasks to `job` until it is full or its first has waited long enough.
    ///
    /// A task that has failed before runs alone, so that it cannot fail others. Meeting one ends
    /// the batch, and it is returned.
    pub(super) async fn fill<T: Payload>(
        &self,
        job: &mut Job<T>,
        rx: &mut Receiver<Task<T>>,
        last_call: &CancellationToken,
    ) -> Option<Task<T>> {
        if job.first.attempt() > 1 {
            return None;
        }
        let mut due = pin!(last_call.run_until_cancelled(after(job.first.queued, self.wait)));
        let mut is_due = false;
        while job.len() < self.size && !(is_due && rx.is_empty()) {
            let delivery = if is_due {
                // What is there already is worth taking, though `recv` may want to yield first.
                let at_once = pin!(tokio::task::coop::unconstrained(rx.recv_delivery()));
                unless(at_once, pin!(async {})).await.ok()??
            } else if let Ok(delivery) = unless(pin!(rx.recv_delivery()), due.as_mut()).await {
                delivery?
            } else {
                is_due = true;
                continue;
            };
            match claimed(delivery) {
                Some(retry) if retry.attempt() > 1 => return Some(retry),
                task => job.rest.extend(task),
            }
        }
        None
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
