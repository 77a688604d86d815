//! Bounds the finished output that a stage holds. Once the bound is reached, a worker waits with
//! its output until the reader has consumed some.
//!
//! With `--keep-order`, all held outputs may be waiting for the oldest job, so that job never
//! waits. If the oldest job has no run under way, as before a retry, no job waits. The oldest job
//! then needs a free worker, and it may be queued behind the other jobs.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::threads::lock;

const MAX_BYTES: u64 = 32 << 20;

#[derive(Debug, Default)]
struct State {
    bytes: u64,
    /// The number of reservations for each position that has not been released.
    positions: BTreeMap<u64, usize>,
    next_number: u64,
}

impl State {
    fn has_room_for(&self, position: Option<u64>) -> bool {
        let oldest = self.positions.first_key_value();
        self.bytes < MAX_BYTES
            || oldest.is_some_and(|(oldest, reservations)| {
                Some(*oldest) == position || *reservations == 0
            })
    }
}

#[derive(Debug, Default)]
pub struct Backlog {
    state: Mutex<State>,
    changed: Notify,
}

impl Backlog {
    /// Returns the position of the next job, in a stage that keeps order.
    pub fn next_position(self: &Arc<Self>) -> OutputPosition {
        let mut state = lock(&self.state);
        let number = state.next_number;
        state.next_number += 1;
        state.positions.insert(number, 0);
        let backlog = Arc::clone(self);
        OutputPosition { backlog, number }
    }

    /// Returns an empty reservation for a run that is about to start.
    pub(super) fn reserve(self: &Arc<Self>, position: Option<&OutputPosition>) -> Reservation {
        let position = position.map(|it| it.number);
        if let Some(position) = position {
            lock(&self.state)
                .positions
                .entry(position)
                .and_modify(|it| *it += 1);
        }
        Reservation {
            backlog: Arc::clone(self),
            position,
            bytes: 0,
        }
    }
}

/// A job's position in the order of a stage's outputs.
#[derive(Debug)]
pub struct OutputPosition {
    backlog: Arc<Backlog>,
    number: u64,
}

impl OutputPosition {
    /// Reports that the job's output has been passed on, or that the job has failed for good.
    pub fn release(&self) {
        lock(&self.backlog.state).positions.remove(&self.number);
        self.backlog.changed.notify_waiters();
    }
}

/// One run's part of the backlog, which lasts until its output is dropped.
#[derive(Debug)]
pub(super) struct Reservation {
    backlog: Arc<Backlog>,
    position: Option<u64>,
    bytes: u64,
}

impl Reservation {
    /// Waits until the backlog has room, and reserves `bytes` more. Cancelling it reserves nothing.
    pub async fn grow(&mut self, bytes: u64) {
        loop {
            let changed = pin!(self.backlog.changed.notified());
            {
                let mut state = lock(&self.backlog.state);
                if bytes == 0 || state.has_room_for(self.position) {
                    state.bytes += bytes;
                    self.bytes += bytes;
                    return;
                }
            }
            changed.await;
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut state = lock(&self.backlog.state);
        state.bytes -= self.bytes;
        if let Some(position) = self.position {
            state.positions.entry(position).and_modify(|it| *it -= 1);
        }
        drop(state);
        self.backlog.changed.notify_waiters();
    }
}
