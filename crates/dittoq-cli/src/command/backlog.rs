//! The bound on a stage's finished output. Past it, a worker waits with its output for the reader.
//!
//! Where outputs go on in order, all of them may be waiting for the oldest job, so that one never
//! waits. If it has no run under way, as before a retry, nobody waits: it needs a free worker, and
//! may be queued behind the other jobs.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::threads::lock;

const MOST_BYTES: u64 = 32 << 20;

#[derive(Debug, Default)]
struct State {
    bytes: u64,
    /// For each turn that has not ended, how many reservations it has.
    turns: BTreeMap<u64, usize>,
    next_turn: u64,
}

impl State {
    fn has_room_for(&self, turn: Option<u64>) -> bool {
        let oldest = self.turns.first_key_value();
        self.bytes < MOST_BYTES
            || oldest
                .is_some_and(|(oldest, reservations)| Some(*oldest) == turn || *reservations == 0)
    }
}

#[derive(Debug, Default)]
pub struct Backlog {
    state: Mutex<State>,
    changed: Notify,
}

impl Backlog {
    /// The place of the next job, in a stage that keeps order.
    pub fn take_turn(self: &Arc<Self>) -> Turn {
        let mut state = lock(&self.state);
        let number = state.next_turn;
        state.next_turn += 1;
        state.turns.insert(number, 0);
        let backlog = Arc::clone(self);
        Turn { backlog, number }
    }

    /// An empty reservation, for a run that is about to start.
    pub(super) fn reserve(self: &Arc<Self>, turn: Option<&Turn>) -> Reservation {
        let turn = turn.map(|it| it.number);
        if let Some(turn) = turn {
            lock(&self.state)
                .turns
                .entry(turn)
                .and_modify(|it| *it += 1);
        }
        Reservation {
            backlog: Arc::clone(self),
            turn,
            bytes: 0,
        }
    }
}

/// A job's place in the order of a stage.
#[derive(Debug)]
pub struct Turn {
    backlog: Arc<Backlog>,
    number: u64,
}

impl Turn {
    /// Reports that the job's output has gone on, or that the job has failed for good.
    pub fn end(&self) {
        lock(&self.backlog.state).turns.remove(&self.number);
        self.backlog.changed.notify_waiters();
    }
}

/// One run's part of the backlog, which lasts until its output is dropped.
#[derive(Debug)]
pub(super) struct Reservation {
    backlog: Arc<Backlog>,
    turn: Option<u64>,
    bytes: u64,
}

impl Reservation {
    /// Waits for room, and takes `bytes` of it. Cancelling it takes none.
    pub async fn grow(&mut self, bytes: u64) {
        loop {
            let changed = pin!(self.backlog.changed.notified());
            {
                let mut state = lock(&self.backlog.state);
                if bytes == 0 || state.has_room_for(self.turn) {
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
        if let Some(turn) = self.turn {
            state.turns.entry(turn).and_modify(|it| *it -= 1);
        }
        drop(state);
        self.backlog.changed.notify_waiters();
    }
}
