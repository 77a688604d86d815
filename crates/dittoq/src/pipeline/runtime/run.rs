//! One execution of a handler, and its standing among its rivals.

use std::future::pending;
use std::sync::Arc;

use tracing::Span;

use crate::pipeline::queue::Taken;
use crate::pipeline::task::{Header, Race, Runner, Task, TaskBatch, discard};

/// Why a worker is running a task.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It claimed the task from the queue.
    Owner,
    /// The queue gave it the task too.
    Duplicate,
    /// The owner was slow.
    Hedge,
}

/// A worker has one, which it fills for run after run, so that no run allocates or is moved.
pub(super) struct Run<T> {
    /// Empty between runs.
    pub tasks: TaskBatch<T>,
    pub role: Role,
    runner: Runner,
    /// Absent while the run has no rival, when whatever it comes to decides.
    pub race: Option<Arc<Race>>,
}

/// A run as its hedge needs it, with its headers left free for others to read.
pub(super) struct RunParts<'a, T> {
    pub headers: &'a [Header],
    /// This is exclusive only so that it is `Send` for tasks that are not `Sync`.
    pub values: &'a mut [T],
    pub role: Role,
    pub race: &'a mut Option<Arc<Race>>,
}

impl<T> Run<T> {
    pub fn new() -> Self {
        Self {
            tasks: TaskBatch::default(),
            role: Role::Owner,
            runner: Runner::OWNER,
            race: None,
        }
    }

    /// Begins as the owner of the tasks that it has been given.
    #[inline]
    pub fn begin_alone(&mut self) {
        (self.role, self.runner, self.race) = (Role::Owner, Runner::OWNER, None);
    }

    #[inline(always)]
    pub fn begin_as_owner(&mut self, mut task: Task<T>) {
        self.begin_alone();
        self.race = task.header.take_race();
        self.tasks.push(task);
    }

    pub fn begin_as_hedge(&mut self, (tasks, race, runner): (TaskBatch<T>, Arc<Race>, Runner)) {
        (self.role, self.runner, self.race) = (Role::Hedge, runner, Some(race));
        self.tasks = tasks;
    }

    /// Says whether it has begun. It has not for a duplicate that is skipped or too late.
    pub fn begin(
        &mut self,
        Taken {
            mut task,
            is_duplicate,
        }: Taken<T>,
    ) -> bool {
        if !is_duplicate {
            self.begin_as_owner(task);
            return true;
        }
        let race = task.header.take_race();
        let Some(runner) = race.as_ref().and_then(|race| race.join()) else {
            discard(task);
            return false;
        };
        (self.role, self.runner, self.race) = (Role::Duplicate, runner, race);
        self.tasks.push(task);
        true
    }

    #[inline(always)]
    pub fn parts(&mut self) -> RunParts<'_, T> {
        RunParts {
            headers: &self.tasks.headers,
            values: &mut self.tasks.values,
            role: self.role,
            race: &mut self.race,
        }
    }

    /// If not, the run's tasks have no key, partition or tracker.
    #[inline(always)]
    pub fn may_have_extras(&self) -> bool {
        !matches!(&self.tasks.headers[..], [only] if !only.has_extras())
    }

    pub fn has_cancelled(&self) -> bool {
        self.tasks.headers.iter().any(Header::is_cancelled)
    }

    pub fn is_cancelled(&self) -> bool {
        self.tasks.headers.iter().all(Header::is_cancelled)
    }

    /// Reports a success, and says whether it is the one to commit.
    #[inline]
    pub fn wins(&self) -> bool {
        (self.race.as_ref()).is_none_or(|race| race.succeed(self.runner))
    }

    /// Reports that the run gave no result, and says whether no other run is left to give one.
    pub fn is_last_to_leave(&self) -> bool {
        self.race.as_ref().is_none_or(|race| race.leave())
    }

    /// Waits until a rival that the run has by now commits.
    pub fn lost(&self) -> impl Future<Output = ()> + use<T> {
        let race = self.race.clone();
        async move {
            match race {
                Some(race) => race.won().await,
                None => pending().await,
            }
        }
    }

    /// A child of the span that follows the task. The other tasks of a batch are linked to it.
    #[inline(always)]
    pub fn span(&self, stage: &str) -> Option<Span> {
        fn span_of(header: &Header) -> Option<&Span> {
            header.completion()?.span.as_ref()
        }
        let first = self.tasks.first();
        let (parent, attempt) = (span_of(first)?, first.attempt());
        let extra = (self.role != Role::Owner).then_some(true);
        let span =
            tracing::info_span!(target: "dittoq", parent: parent, "run", stage, attempt, extra);
        for other in self.tasks.headers[1..].iter().filter_map(span_of) {
            span.follows_from(other);
        }
        Some(span)
    }
}
