//! Sending a task with an id, and saying when and how urgently it runs.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::error::SendTaskError;
use super::storing::{self, NotStored};
use crate::channel::for_pipeline::block_on;
use crate::pipeline::backend::{Error, ErrorKind, Feature};
use crate::pipeline::durable::StoreRequest;
use crate::pipeline::runtime::{Entrance, Route};
use crate::pipeline::task::{Admission, Request, Task, TaskId, Time};

/// A task that is about to be sent, from [`Input::task`](super::Input::task).
///
/// ```
/// use std::time::Duration;
///
/// use dittoq::pipeline::TaskState;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
///     .stage("remind", |order: u32| async move { Ok(order) })
///     .start()?;
/// let reminder = pipeline.input().task(42).delay(Duration::from_secs(600));
/// let id = reminder.priority(5).unique("order-42").send().await?;
/// assert_eq!(pipeline.control().status(id).await?.state, TaskState::Scheduled);
/// assert_eq!(pipeline.join().await.outputs, [42]);
/// # Ok(())
/// # }
/// ```
#[must_use = "the task is not sent until `send` is called"]
pub struct TaskBuilder<'a, T> {
    entrance: &'a Arc<Entrance<T>>,
    task: T,
    request: Request,
}

impl<'a, T: Send + 'static> TaskBuilder<'a, T> {
    pub(super) fn new(entrance: &'a Arc<Entrance<T>>, task: T) -> Self {
        Self {
            entrance,
            task,
            request: Request::default(),
        }
    }

    /// Queues the task only when `wait` has passed from this call. A task with `Duration::MAX` waits
    /// until it is cancelled or handed back.
    ///
    /// A delayed task takes no room in its stage. It counts towards the `max_delayed` of the
    /// config's `[tasks]` until its first run begins, unless it waits in a store.
    pub fn delay(self, wait: Duration) -> Self {
        let due = self.entrance.pipeline.clock.now() + wait;
        self.due(due)
    }

    /// [Delays](Self::delay) the task until `time`, which may have passed already. A later step of
    /// the system's clock does not move it.
    pub fn at(self, time: SystemTime) -> Self {
        let due = self.entrance.pipeline.wall_clock.time_of(time);
        self.due(due)
    }

    fn due(mut self, due: Time) -> Self {
        self.request.due = Some(due).filter(|it| *it > self.entrance.pipeline.clock.now());
        self
    }

    /// Lets the task go before queued tasks of a lower priority, in every stage. The default is 0,
    /// and all that comes of the task inherits it.
    ///
    /// Waiting raises a task's priority by one for each `priority_aging` of its stage, so none
    /// starves. A priority does not help a sender that waits for room.
    pub fn priority(mut self, priority: u8) -> Self {
        self.request.priority = priority;
        self
    }

    /// Makes the task the only one with this name, until it has ended. While another has the name,
    /// this task is dropped, and sending it gives **the other's** id.
    pub fn unique(mut self, name: impl Into<String>) -> Self {
        self.request.unique = Some(name.into().into());
        self
    }

    /// Sends the task, waiting for room in the first stage or among the delayed tasks.
    ///
    /// Cancelling it drops the task, and nothing has been sent. If the first stage is in a store, it
    /// also waits until the task is stored, and cancelling that wait leaves the task on its way.
    ///
    /// # Errors
    ///
    /// If the input is closed. With a store, also if that fails or cannot do what was asked, or the
    /// task would begin in a local stage. The error has the task.
    pub async fn send(self) -> Result<TaskId, SendTaskError<T>> {
        if self.entrance.has_stores {
            return Box::pin(self.store()).await;
        }
        let (entrance, request, mut task) = (self.entrance, &self.request, self.task);
        if request.due.is_none() {
            task = match check(entrance, request, task)? {
                Checked::Existing(id) => return Ok(id),
                Checked::New(task) => task,
            };
            if let Route::Stage(inlet) = &entrance.route {
                inlet.queue.consume_budget().await;
                if inlet.queue.has_room() {
                    return put(entrance, request, task, |task| inlet.put_quickly(task));
                }
            }
            return match entrance.reserve(entrance.route.path(&task)).await {
                Some(path) => put(entrance, request, task, |task| entrance.put(task, path)),
                None => Err(SendTaskError::Closed(task)),
            };
        }
        tokio::task::coop::consume_budget().await;
        loop {
            task = match try_send(entrance, request, task) {
                Err(SendTaskError::Full(task)) => task,
                result => return result,
            };
            let room = async {
                entrance.relieved().await;
                entrance.pipeline.tasks.room_for_a_delay().await;
            };
            entrance.unless_closed(room).await;
        }
    }

    async fn store(self) -> Result<TaskId, SendTaskError<T>> {
        let Self {
            entrance,
            task,
            request,
        } = self;
        let path = entrance.route.path(&task);
        let Some(outbox) = path.outbox() else {
            return Err(SendTaskError::Remote(task));
        };
        // A priority follows the task through every stage, so each store must have them.
        let stages = (request.priority > 0).then(|| entrance.pipeline.durable_stages());
        let priority = stages
            .iter()
            .flatten()
            .map(|it| it.link.require(Feature::Priorities, "`priority`"));
        let unique =
            (request.unique.iter()).map(|_| outbox.link.require(Feature::Status, "`unique`"));
        if let Err(error) = priority.chain(unique).collect::<Result<(), _>>() {
            return Err(SendTaskError::Store(task, error));
        }
        let request = StoreRequest {
            task: Some(request),
            ..StoreRequest::default()
        };
        let stored = storing::store(entrance, path, task, request).await;
        stored.map_err(|(task, why)| match why {
            NotStored::Closed => SendTaskError::Closed(task),
            NotStored::Stopped => SendTaskError::Stopped(task),
            NotStored::Failed(error) => SendTaskError::Store(task, error),
        })
    }

    /// Sends the task if there is room now.
    ///
    /// # Errors
    ///
    /// If there is none, or the input is closed. A store gives an id only when it has the task, so
    /// this is refused if any stage is in one. The error has the task.
    pub fn try_send(self) -> Result<TaskId, SendTaskError<T>> {
        if self.entrance.has_stores {
            let problem = "`try_send` cannot wait for a store to give the task its id; use `send`";
            return Err(SendTaskError::Store(
                self.task,
                Error::new(ErrorKind::Unsupported, problem),
            ));
        }
        try_send(self.entrance, &self.request, self.task)
    }

    /// [`send`](Self::send) for a plain thread, which it blocks. Not for async code.
    ///
    /// # Errors
    ///
    /// As for `send`.
    pub fn send_blocking(self) -> Result<TaskId, SendTaskError<T>> {
        block_on(self.send())
    }
}

enum Checked<T> {
    New(T),
    /// Another task has the unique name.
    Existing(TaskId),
}

/// Finds the reasons not to send a task that do not depend on room.
fn check<T>(
    entrance: &Entrance<T>,
    request: &Request,
    task: T,
) -> Result<Checked<T>, SendTaskError<T>> {
    if entrance.pipeline.inputs.is_closed() {
        return Err(SendTaskError::Closed(task));
    }
    Ok(match entrance.pipeline.tasks.existing(request) {
        Some(id) => Checked::Existing(TaskId(id)),
        None => Checked::New(task),
    })
}

fn try_send<T: Send + 'static>(
    entrance: &Arc<Entrance<T>>,
    request: &Request,
    task: T,
) -> Result<TaskId, SendTaskError<T>> {
    let task = match check(entrance, request, task)? {
        Checked::Existing(id) => return Ok(id),
        Checked::New(task) => task,
    };
    match request.due {
        Some(due) if entrance.is_relieved() => {
            put(entrance, request, task, |task| entrance.delay(task, due))
        }
        Some(_) => Err(SendTaskError::Full(task)),
        None => match entrance.try_reserve(entrance.route.path(&task)) {
            Some(path) => put(entrance, request, task, |task| entrance.put(task, path)),
            None => Err(SendTaskError::Full(task)),
        },
    }
}

/// Gives a task its id and its tracker, and passes it to `send`.
fn put<T: Send + 'static>(
    entrance: &Entrance<T>,
    request: &Request,
    value: T,
    send: impl FnOnce(Task<T>),
) -> Result<TaskId, SendTaskError<T>> {
    let pipeline = &entrance.pipeline;
    let now = pipeline.clock.now();
    let tracker = match pipeline
        .tasks
        .admit(request, now, || pipeline.inputs.accept())
    {
        Admission::New(tracker) => tracker,
        Admission::Existing(id) => return Ok(TaskId(id)),
        Admission::Closed => return Err(SendTaskError::Closed(value)),
        Admission::Full => return Err(SendTaskError::Full(value)),
    };
    let id = tracker.id;
    let mut header = entrance.header(id, now);
    header.extras_mut().tracker = Some(tracker);
    send(Task { header, value });
    Ok(TaskId(id))
}

impl<T> fmt::Debug for TaskBuilder<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskBuilder")
            .field("priority", &self.request.priority)
            .field("unique", &self.request.unique)
            .finish_non_exhaustive()
    }
}
