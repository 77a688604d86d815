//! The tasks of a stage that have a priority.
//!
//! Such a task waits here, and a ticket takes its place in the channel. A worker that receives a
//! ticket takes the first task from here. One that receives a task which is outranked leaves that
//! here in exchange, for the ticket that is still to come. So there are always as many tickets as
//! tasks, and the channel's capacity, depth and waking work as they do without priorities.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::pipeline::policy::{Item, PriorityQueue};
use crate::pipeline::task::{Task, Time, discard, lock};

pub(super) struct Prioritized<T> {
    state: Mutex<State<T>>,
    /// A hint, which is all that a stage without priorities ever reads.
    has_tasks: AtomicBool,
}

struct State<T> {
    tasks: PriorityQueue<Task<T>>,
    issued: u64,
    aging: Duration,
}

impl<T> State<T> {
    fn push(&mut self, task: Task<T>) {
        self.issued += 1;
        let (priority, since) = (task.header.priority(), task.header.queued);
        let (number, value) = (self.issued, task);
        self.tasks.push(
            priority,
            Item {
                since,
                number,
                value,
            },
        );
    }

    fn pop(&mut self) -> Option<Task<T>> {
        self.tasks.pop(self.aging).map(|it| it.value)
    }
}

impl<T> Prioritized<T> {
    pub fn new(aging: Duration) -> Self {
        Self {
            state: Mutex::new(State {
                tasks: PriorityQueue::default(),
                issued: 0,
                aging,
            }),
            has_tasks: AtomicBool::new(false),
        }
    }

    pub fn set_aging(&self, aging: Duration) {
        lock(&self.state).aging = aging;
    }

    #[inline]
    pub fn has_tasks(&self) -> bool {
        self.has_tasks.load(Ordering::Relaxed)
    }

    /// The caller must then send a ticket.
    pub fn push(&self, task: Task<T>) {
        let mut state = lock(&self.state);
        state.push(task);
        self.has_tasks.store(true, Ordering::Relaxed);
    }

    /// The task for a ticket.
    pub fn pop(&self) -> Option<Task<T>> {
        let mut state = lock(&self.state);
        let task = state.pop();
        (self.has_tasks).store(!state.tasks.is_empty(), Ordering::Relaxed);
        task
    }

    /// Gives `task` or one that outranks it, or nothing if a duplicate is running `task` already.
    pub fn exchange(&self, mut task: Task<T>) -> Option<Task<T>> {
        let mut state = lock(&self.state);
        if !state.tasks.outranks(task.header.queued, state.aging) {
            return Some(task);
        }
        if task.header.take_race().is_some_and(|race| !race.leave()) {
            drop(state);
            discard(task);
            return None;
        }
        let first = state.pop();
        state.push(task);
        first
    }

    pub fn oldest(&self) -> Option<Time> {
        lock(&self.state).tasks.oldest()
    }

    /// Drops the tasks that are left when a runtime shuts down under the pipeline.
    pub fn clear(&self) {
        std::iter::from_fn(|| self.pop()).for_each(discard);
    }
}
