//! Sending tasks to a pipeline.

use std::fmt;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::SubmitError;
use crate::channel::{SendError, TrySendError};
use crate::dispatch::{Answer, Hub, Inlet, Lineage, Room, Task, unless};

/// Sends tasks of type `I` to a pipeline whose outputs are of type `O`.
///
/// The input closes when the last clone is dropped or any is [closed](Self::close). The pipeline
/// then finishes the tasks that it has, and ends.
pub struct Input<I, O> {
    open: Arc<Open<I>>,
    outputs: PhantomData<fn() -> O>,
}

struct Open<I> {
    hub: Arc<Hub>,
    inlet: Arc<Inlet<I>>,
    /// The first stage is on a server.
    stores: bool,
    /// Some stage is.
    has_remotes: bool,
}

impl<I> Drop for Open<I> {
    fn drop(&mut self) {
        self.hub.close();
    }
}

impl<I: Clone + Send + Sync + 'static, O: 'static> Input<I, O> {
    pub(super) fn new(hub: &Arc<Hub>, inlet: Arc<Inlet<I>>, stores: bool) -> Self {
        let has_remotes = hub.has_remotes();
        let hub = Arc::clone(hub);
        Self {
            open: Arc::new(Open {
                hub,
                inlet,
                stores,
                has_remotes,
            }),
            outputs: PhantomData,
        }
    }

    /// Sends a task, waiting for room in the first stage.
    ///
    /// Cancelling it drops the task, and nothing has been sent.
    ///
    /// If the first stage is on NATS, it also waits until the task is stored or is a dead letter.
    /// Cancelling that wait leaves the task on its way, and a stop during it is an error.
    ///
    /// # Errors
    ///
    /// If the input is closed. The error has the task.
    pub async fn send(&self, task: I) -> Result<(), SendError<I>> {
        if self.open.stores {
            return Box::pin(self.store(task)).await;
        }
        let Open { hub, inlet, .. } = &*self.open;
        inlet.pace().await;
        if inlet.is_clear() {
            let Some(id) = hub.gate.pass() else {
                return Err(SendError(task));
            };
            let now = Instant::now();
            inlet.push(Task::new(id, task, Lineage::of_input(id), now));
            return Ok(());
        }
        let room = self.room().await;
        self.put(room, task, None).map_err(SendError)
    }

    /// Sends a task if there is room now.
    ///
    /// # Errors
    ///
    /// If there is none, or the input is closed. The error has the task.
    pub fn try_send(&self, task: I) -> Result<(), TrySendError<I>> {
        let sent = self.put(self.open.inlet.try_room(), task, None);
        sent.map_err(|task| match self.is_closed() {
            true => TrySendError::Closed(task),
            false => TrySendError::Full(task),
        })
    }

    /// [`send`](Self::send) for a plain thread, which it blocks. Not for async code.
    ///
    /// # Errors
    ///
    /// If the input is closed. The error has the task.
    pub fn send_blocking(&self, task: I) -> Result<(), SendError<I>> {
        crate::channel::vacancy::block_on(self.send(task))
    }

    /// Sends a task and waits for its result, which then goes to neither stream.
    ///
    /// Where a stage gives many outputs, the first output or dead letter to come of the task is
    /// the answer, and the others go to the streams.
    ///
    /// Cancelling it once the task is accepted leaves the task running. Its output is dropped, and
    /// its dead letter goes to [`DeadLetters`](super::DeadLetters).
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
    ///     .stage("double", |n: u32| async move { Ok(2 * n) })
    ///     .start()?;
    /// assert_eq!(pipeline.input().submit(21).await?, 42);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the input is closed, the task ends with no output, or any stage is on NATS.
    pub async fn submit(&self, task: I) -> Result<O, SubmitError<I>> {
        if self.open.has_remotes {
            return Err(SubmitError::Remote(task));
        }
        self.answer(task).await
    }

    async fn store(&self, task: I) -> Result<(), SendError<I>> {
        match self.answer(task.clone()).await {
            Err(SubmitError::Closed(_) | SubmitError::Stopped) => Err(SendError(task)),
            _ => Ok(()),
        }
    }

    async fn answer(&self, task: I) -> Result<O, SubmitError<I>> {
        let (reply, answer) = oneshot::channel();
        let room = self.room().await;
        (self.put(room, task, Some(reply))).map_err(SubmitError::Closed)?;
        // If the runtime is shut down, the task may stay in a channel that this handle keeps alive.
        let done = pin!(self.open.hub.done.cancelled());
        let mut answer = pin!(answer);
        let answer = match unless(answer.as_mut(), done).await {
            Ok(answer) => answer.ok(),
            Err(()) => answer.try_recv().ok(),
        };
        match answer.ok_or(SubmitError::Stopped)? {
            Answer::Output(output) => Ok(*output.downcast().expect("the last stage gives an `O`")),
            Answer::Dead(letter) => Err(SubmitError::Dead(letter)),
            Answer::NoCopy(error) => Err(SubmitError::NoCopy(error)),
            Answer::NoOutput => Err(SubmitError::NoOutput),
        }
    }

    #[inline]
    async fn room(&self) -> Option<Room<'_, I>> {
        let Open { hub, inlet, .. } = &*self.open;
        let closed = pin!(async { hub.closed.cancelled().await });
        unless(pin!(inlet.room()), closed).await.ok().flatten()
    }

    #[inline]
    fn put(
        &self,
        room: Option<Room<'_, I>>,
        task: I,
        reply: Option<oneshot::Sender<Answer>>,
    ) -> Result<(), I> {
        let Some((room, id)) = room.and_then(|room| Some((room, self.open.hub.gate.pass()?)))
        else {
            return Err(task);
        };
        let mut lineage = Lineage::of_input(id);
        if let Some(reply) = reply {
            lineage.get_or_insert_default().add_caller(reply);
        }
        room.put(Task::new(id, task, lineage, Instant::now()));
        Ok(())
    }
}

impl<I, O> Input<I, O> {
    /// Closes the input for every clone. Tasks that were accepted still run.
    pub fn close(&self) {
        self.open.hub.close();
    }

    /// Whether the input is closed.
    pub fn is_closed(&self) -> bool {
        self.open.hub.gate.is_closed()
    }

    /// Waits until the input is closed. Cancelling it changes nothing.
    pub async fn closed(&self) {
        self.open.hub.closed.cancelled().await;
    }
}

impl<I, O> Clone for Input<I, O> {
    fn clone(&self) -> Self {
        Self {
            open: Arc::clone(&self.open),
            outputs: PhantomData,
        }
    }
}

impl<I, O> fmt::Debug for Input<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Input")
            .field("closed", &self.is_closed())
            .finish_non_exhaustive()
    }
}
