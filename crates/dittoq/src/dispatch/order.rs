//! Letting a stage's outputs go on in the order that its tasks came.
//!
//! A task takes a numbered turn as it enters, and a place in the window, which it keeps until its
//! outputs have gone on. So a straggler holds up senders, and does not fill memory. Every task
//! that ends fills its turn, a dead letter with no outputs.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{Notify, Semaphore, SemaphorePermit};

use super::lock;
use super::task::Task;

#[derive(Clone, Copy)]
pub(super) struct Turn {
    number: u64,
    /// False for a task that entered without waiting, such as one that the stage fed itself.
    has_place: bool,
}

pub(super) struct Window {
    pub places: Semaphore,
    turns: AtomicU64,
}

impl Window {
    pub fn new(size: usize) -> Self {
        Self {
            places: Semaphore::new(size.min(Semaphore::MAX_PERMITS)),
            turns: AtomicU64::new(0),
        }
    }

    pub fn take_turn(&self, place: Option<SemaphorePermit<'_>>) -> Turn {
        Turn {
            number: self.turns.fetch_add(1, Ordering::Relaxed),
            has_place: place.map(SemaphorePermit::forget).is_some(),
        }
    }

    pub fn end_turn(&self, turn: Turn) {
        self.places.add_permits(usize::from(turn.has_place));
    }
}

/// The outputs that wait for their turn.
pub(super) struct Sequencer<T> {
    waiting: Mutex<Waiting<T>>,
    next_is_ready: Notify,
}

struct Waiting<T> {
    next: u64,
    outputs: BTreeMap<u64, (Turn, Vec<Task<T>>)>,
}

impl<T> Sequencer<T> {
    pub fn new() -> Self {
        Self {
            waiting: Mutex::new(Waiting {
                next: 0,
                outputs: BTreeMap::new(),
            }),
            next_is_ready: Notify::new(),
        }
    }

    pub fn fill(&self, turn: Turn, outputs: Vec<Task<T>>) {
        let mut waiting = lock(&self.waiting);
        waiting.outputs.insert(turn.number, (turn, outputs));
        if turn.number == waiting.next {
            self.next_is_ready.notify_one();
        }
    }

    /// Waits for the next turn to be filled. Cancelling it loses nothing.
    pub async fn next(&self) -> (Turn, Vec<Task<T>>) {
        loop {
            if let Some(ready) = self.try_next() {
                return ready;
            }
            self.next_is_ready.notified().await;
        }
    }

    fn try_next(&self) -> Option<(Turn, Vec<Task<T>>)> {
        let waiting = &mut *lock(&self.waiting);
        let ready = waiting.outputs.remove(&waiting.next)?;
        waiting.next += 1;
        Some(ready)
    }

    /// All that still waits, in order, across the gaps that unfinished tasks leave.
    pub fn drain(&self) -> impl Iterator<Item = Task<T>> + use<T> {
        let outputs = std::mem::take(&mut lock(&self.waiting).outputs);
        outputs.into_values().flat_map(|(_, outputs)| outputs)
    }
}
