//! Handlers that do what a plan says, and take notes.

use std::future::pending;
use std::time::Duration;

use dittoq::pipeline::{Context, Emitter, TaskError};

use crate::plan::{Fate, Plan};
use crate::task::{Failure, Id, Task, explode};
use crate::verify::Record;

const STRAGGLE: Duration = Duration::from_millis(4);
const WAIT: Duration = Duration::from_millis(2);

/// What a handler is called with.
pub trait Argument {
    fn ids(&self) -> Vec<Id>;
    fn of(task: Task) -> Self;
}

impl Argument for Task {
    fn ids(&self) -> Vec<Id> {
        vec![self.id.clone()]
    }

    fn of(task: Task) -> Self {
        task
    }
}

impl Argument for Vec<Task> {
    fn ids(&self) -> Vec<Id> {
        self.iter().map(|it| it.id.clone()).collect()
    }

    fn of(task: Task) -> Self {
        vec![task]
    }
}

pub struct Handler {
    pub plan: Plan,
    pub stage: usize,
    pub record: Record,
}

impl Handler {
    pub async fn delay<A>(&self, ids: Vec<Id>, cx: &Context<A>) {
        for id in ids {
            match self.plan.fate(self.stage, &id) {
                Fate::Straggles if !cx.is_extra() => tokio::time::sleep(STRAGGLE).await,
                Fate::HangsOnce if cx.attempt() == 1 => pending().await,
                _ if id[0] % 2 == 0 => tokio::task::yield_now().await,
                _ => {}
            }
        }
    }

    pub fn single(&self, task: Task, cx: &Context<Task>) -> Result<Task, TaskError> {
        self.run(task.ids(), cx).map(|()| task)
    }

    pub fn batch(&self, tasks: Vec<Task>, cx: &Context<Vec<Task>>) -> Result<Vec<Task>, TaskError> {
        self.run(tasks.ids(), cx).map(|()| tasks)
    }

    pub fn sink(&self, tasks: Vec<Task>, cx: &Context<Vec<Task>>) -> Result<(), TaskError> {
        self.run(tasks.ids(), cx)
    }

    /// Notes which task has this number, for a dead letter or a shutdown that cannot show it.
    pub fn note_moved(&self, task: &Task, cx: &Context<Task>) {
        (self.record.notes().moved).insert((self.stage, cx.id()), task.id.clone());
    }

    /// The first output goes on before the run meets its fate.
    pub async fn stream(
        &self,
        task: Task,
        mut out: Emitter<Task>,
        cx: Context<Task>,
    ) -> Result<(), TaskError> {
        let mut outputs = self.plan.outputs(self.stage, &task.id).into_iter();
        if let Some(id) = outputs.next() {
            out.send(self.plan.task(id)).await?;
        }
        if !self.plan.stages[self.stage].is_blocking {
            self.delay(task.ids(), &cx).await;
        }
        self.run(task.ids(), &cx)?;
        for id in outputs {
            out.send(self.plan.task(id)).await?;
        }
        Ok(())
    }

    /// The iterator makes its tasks late, and may panic midway.
    pub fn many(
        &self,
        task: Task,
        cx: &Context<Task>,
    ) -> Result<impl Iterator<Item = Task> + use<>, TaskError> {
        self.run(task.ids(), cx)?;
        let ids = self.plan.outputs(self.stage, &task.id).into_iter();
        Ok(ids.map(move |id| {
            let mut output = task.clone();
            output.id = id;
            output
        }))
    }

    fn run<A: Argument>(&self, ids: Vec<Id>, cx: &Context<A>) -> Result<(), TaskError> {
        let (plan, stage) = (&self.plan, self.stage);
        for id in &ids {
            // This comes first, since what a run feeds must come to nothing if it then fails.
            let fed = plan.fed(stage, id);
            self.record.notes().fed_by_any_run[stage] += fed.len() as u64;
            for id in fed {
                cx.feed(A::of(plan.task(id)));
            }
            let was_resent = self.record.notes().cured.contains(&(stage, id.clone()));
            let failure = || Failure(plan.task(id.clone()));
            match plan.fate(stage, id) {
                Fate::FailsOnce if cx.attempt() == 1 => return Err(failure().into()),
                Fate::PanicsOnce if cx.attempt() == 1 => explode(),
                Fate::SnoozesOnce if self.record.notes().snoozed.insert((stage, id.clone())) => {
                    return Err(TaskError::snooze(WAIT).because(failure()));
                }
                Fate::HoldsOnce if cx.attempt() == 1 => {
                    return Err(TaskError::retry_after(WAIT).for_whole_partition());
                }
                Fate::IsPoison if !was_resent => return Err(TaskError::permanent(failure())),
                _ => {}
            }
        }
        let succeeded = ids.into_iter().map(|id| (stage, id));
        self.record.notes().succeeded.extend(succeeded);
        Ok(())
    }
}
