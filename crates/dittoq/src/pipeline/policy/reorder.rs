//! Letting a stage's outputs go on in the order that its tasks came.
//!
//! A task takes a numbered turn as it enters. It is queued for the workers only once that turn lies
//! within the window, which begins at the oldest turn whose outputs have yet to go on. So at most a
//! window of results waits behind a straggler or a slow reader. Every task that ends fills its
//! turn, a dead letter with no outputs.
//!
//! A sender first waits for one of the window's permits. A task that is fed or sent again cannot
//! wait, so it is deferred here until the window reaches it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;

use tokio::sync::{Notify, Semaphore, SemaphorePermit};

use crate::pipeline::task::{Task, Turn, lock};

pub(crate) struct ReorderWindow<T> {
    pub permits: Semaphore,
    turns: Mutex<Turns<T>>,
}

struct Turns<T> {
    size: u64,
    issued: u64,
    ended: u64,
    /// The tasks of the last turns issued, which lie beyond the window.
    deferred: VecDeque<Task<T>>,
}

impl<T> Turns<T> {
    fn queued(&self) -> u64 {
        self.issued - self.deferred.len() as u64
    }

    fn is_full(&self) -> bool {
        self.queued() - self.ended >= self.size
    }

    /// Callers keep the lock meanwhile, so that tasks are queued in the order of their turns.
    fn release(&mut self, queue: impl Fn(Task<T>)) {
        while !self.is_full()
            && let Some(task) = self.deferred.pop_front()
        {
            queue(task);
        }
    }
}

impl<T> ReorderWindow<T> {
    pub fn new(size: usize) -> Self {
        Self {
            permits: Semaphore::new(size.min(Semaphore::MAX_PERMITS)),
            turns: Mutex::new(Turns {
                size: size as u64,
                issued: 0,
                ended: 0,
                deferred: VecDeque::new(),
            }),
        }
    }

    /// Gives `task` the next turn, and passes it to `queue` if the window has reached that.
    pub fn enter(
        &self,
        mut task: Task<T>,
        permit: Option<SemaphorePermit<'_>>,
        queue: impl Fn(Task<T>),
    ) {
        let mut turns = lock(&self.turns);
        task.header.extras_mut().turn = Some(Turn {
            number: turns.issued,
            has_permit: permit.map(SemaphorePermit::forget).is_some(),
        });
        turns.issued += 1;
        turns.deferred.push_back(task);
        turns.release(queue);
    }

    /// Moves the window past its oldest turn, and passes any task that it reaches to `queue`.
    pub fn end_turn(&self, turn: Turn, queue: impl Fn(Task<T>)) {
        let mut turns = lock(&self.turns);
        turns.ended += 1;
        turns.release(queue);
        drop(turns);
        self.permits.add_permits(usize::from(turn.has_permit));
    }

    /// Defers no task from now on, so that a stopped stage can hand all of them back.
    pub fn lift(&self, queue: impl Fn(Task<T>)) {
        let mut turns = lock(&self.turns);
        turns.size = u64::MAX;
        turns.release(queue);
    }

    pub fn has_deferred(&self) -> bool {
        !lock(&self.turns).deferred.is_empty()
    }

    /// Whether no further task can be queued until the turn with this number has ended.
    pub fn waits_for(&self, number: u64) -> bool {
        let turns = lock(&self.turns);
        turns.is_full() && turns.ended == number
    }
}

/// The outputs that wait for their turn.
pub(crate) struct Sequencer<T> {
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
