//! Sending tasks to a pipeline.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::future::join_all;
use tokio::sync::oneshot;

use super::error::{FlushError, StoreError, SubmitError};
use super::storing::{self, NotStored};
use super::task::TaskBuilder;
use crate::channel::{SendError, TrySendError};
use crate::pipeline::backend::ErrorKind;
use crate::pipeline::durable::StoreRequest;
use crate::pipeline::runtime::{Entrance, Path, PipelineShared, Route};
use crate::pipeline::task::{Answer, Task, TaskError};

/// Sends tasks of type `I` to a pipeline whose outputs are of type `O`.
///
/// The input closes when the last clone is dropped or any is [closed](Self::close). The pipeline
/// then finishes the tasks that it has, and ends.
pub struct Input<I, O> {
    pub(super) entrance: Arc<Entrance<I>>,
    /// A schedule's own input has none, and so does not keep the pipeline open.
    open: Option<Arc<Open>>,
    /// How many inputs the store had refused when this handle last flushed.
    refused: AtomicU64,
    outputs: PhantomData<fn() -> O>,
}

/// Closes the input when it is dropped.
struct Open(Arc<PipelineShared>);

impl Drop for Open {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl<I: Send + 'static, O: 'static> Input<I, O> {
    pub(super) fn new(pipeline: &Arc<PipelineShared>, route: Route<I>) -> Self {
        Self {
            entrance: Entrance::new(pipeline, route),
            open: Some(Arc::new(Open(Arc::clone(pipeline)))),
            refused: AtomicU64::new(0),
            outputs: PhantomData,
        }
    }

    /// A clone that does not keep the input open.
    pub(super) fn weak(&self) -> Self {
        Self {
            open: None,
            ..self.clone()
        }
    }

    /// Begins to send a task that gets an id, and may have a delay, a priority or a unique name.
    /// [`TaskBuilder`] has an example.
    ///
    /// The id is for [`status`](super::Control::status) and [`cancel`](super::Control::cancel).
    /// Keeping that status has a cost, which the other ways of sending do not have.
    pub fn task(&self, task: I) -> TaskBuilder<'_, I> {
        TaskBuilder::new(&self.entrance, task)
    }

    /// Sends a task, waiting for room in the first stage.
    ///
    /// Cancelling it drops the task, and nothing has been sent.
    ///
    /// If the first stage is in a store, it also waits until the task is stored. Cancelling that wait
    /// leaves the task on its way.
    ///
    /// # Errors
    ///
    /// If the input is closed. With a store, also if the pipeline stops first or the store does not
    /// take the task; the reason is then logged, and [`store`](Self::store) would return it. The
    /// error has the task.
    pub async fn send(&self, task: I) -> Result<(), SendError<I>> {
        if let Route::Stage(inlet) = &self.entrance.route
            && inlet.queue.outbox().is_none()
        {
            inlet.queue.consume_budget().await;
            if inlet.queue.has_room() {
                let Some(header) = self.entrance.accept() else {
                    return Err(SendError(task));
                };
                let value = task;
                inlet.put_quickly(Task { header, value });
                return Ok(());
            }
        }
        Box::pin(self.store(task)).await.map_err(|error| {
            if let StoreError::Refused(..) | StoreError::Failed(..) = &error {
                tracing::error!(target: "dittoq", %error, "a task goes back to its sender");
            }
            SendError(error.into_inner())
        })
    }

    /// Does what [`send`](Self::send) does, with an error that says why a store did not take the
    /// task. If the first stage is not in a store, the task is stored once it is in that stage.
    ///
    /// ```
    /// use dittoq::pipeline::StoreError;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
    /// #     .stage("measure", |text: String| async move { Ok(text.len()) })
    /// #     .start()?;
    /// match pipeline.input().store("a long text".to_owned()).await {
    ///     Err(StoreError::Refused(text, why)) => eprintln!("skipped {text:.20}: {why}"),
    ///     stored => stored?,
    /// }
    /// # assert_eq!(pipeline.join().await.outputs, [11]);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the input is closed, the pipeline stops first, or the store fails or can never hold the
    /// task.
    pub async fn store(&self, task: I) -> Result<(), StoreError<I>> {
        self.store_as(task, StoreRequest::default()).await
    }

    pub(super) async fn store_as(
        &self,
        task: I,
        request: StoreRequest,
    ) -> Result<(), StoreError<I>> {
        let path = self.entrance.route.path(&task);
        if path.outbox().is_none() {
            let sent = self.put(self.entrance.reserve(path).await, task, None);
            return sent.map_err(StoreError::Closed);
        }
        let stored = storing::store(&self.entrance, path, task, request).await;
        stored.map(drop).map_err(|(task, why)| match why {
            NotStored::Closed => StoreError::Closed(task),
            NotStored::Stopped => StoreError::Stopped(task),
            NotStored::Failed(error) if error.kind() == ErrorKind::Task => {
                StoreError::Refused(task, TaskError::permanent(error))
            }
            NotStored::Failed(error) => StoreError::Failed(task, error),
        })
    }

    /// Waits until the store has every task that any clone of this input has accepted. If
    /// the first stage is not in a store, there is nothing to wait for.
    ///
    /// It waits for as long as the store is away or full. Cancelling it changes nothing.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
    /// #     .stage("double", |n: u32| async move { Ok(2 * n) })
    /// #     .start()?;
    /// for number in 0..10 {
    ///     pipeline.input().try_send(number)?;
    /// }
    /// pipeline.input().flush().await?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the pipeline stops first, or if accepted tasks have become dead letters instead of being
    /// stored, since this handle last flushed.
    pub async fn flush(&self) -> Result<(), FlushError> {
        let known = self.refused.load(Ordering::Relaxed);
        let outboxes = self.entrance.route.outboxes().into_iter();
        let flushed = join_all(outboxes.map(|it| it.unstored.flushed()));
        let refused = self
            .entrance
            .unless_ended(flushed)
            .await
            .ok_or(FlushError::Stopped)?;
        let refused = refused.iter().sum();
        self.refused.fetch_max(refused, Ordering::Relaxed);
        match refused.saturating_sub(known) {
            0 => Ok(()),
            more => Err(FlushError::Refused(more)),
        }
    }

    /// Sends a task if there is room now.
    ///
    /// If the first stage is in a store, `Ok` means that the task is on its way and **not yet
    /// stored**, so a crash can lose it: [`flush`](Self::flush) waits until it is stored. There is
    /// no room while the store is known to be away or full.
    ///
    /// # Errors
    ///
    /// If there is none, or the input is closed. The error has the task.
    pub fn try_send(&self, task: I) -> Result<(), TrySendError<I>> {
        let path = self.entrance.route.path(&task);
        let path = path
            .outbox()
            .is_none_or(|it| it.link.can_store())
            .then_some(path);
        let path = path.and_then(|it| self.entrance.try_reserve(it));
        let sent = self.put(path, task, None);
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
        crate::channel::for_pipeline::block_on(self.send(task))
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
    /// If the input is closed, the task ends with no output, or any stage is in a store.
    pub async fn submit(&self, task: I) -> Result<O, SubmitError<I>> {
        if self.entrance.has_stores {
            return Err(SubmitError::Remote(task));
        }
        self.answer(task).await
    }

    async fn answer(&self, task: I) -> Result<O, SubmitError<I>> {
        let (reply, answer) = oneshot::channel();
        let path = self.entrance.route.path(&task);
        (self.put(self.entrance.reserve(path).await, task, Some(reply)))
            .map_err(SubmitError::Closed)?;
        let answer = self
            .entrance
            .unless_ended(answer)
            .await
            .and_then(Result::ok);
        match answer.ok_or(SubmitError::Stopped)? {
            Answer::Output(output) => Ok(*output.downcast().expect("the last stage gives an `O`")),
            Answer::Dead(letter) => Err(SubmitError::Dead(letter)),
            Answer::NoCopy(error) => Err(SubmitError::NoCopy(error)),
            Answer::NoOutput => Err(SubmitError::NoOutput),
        }
    }

    /// `reply` is for a call of `submit`.
    fn put(
        &self,
        path: Option<Path<'_, I>>,
        value: I,
        reply: Option<oneshot::Sender<Answer>>,
    ) -> Result<(), I> {
        let Some((path, mut header)) = path.and_then(|path| Some((path, self.entrance.accept()?)))
        else {
            return Err(value);
        };
        if let Some(reply) = reply {
            header.extras_mut().completion.add_caller(reply);
        } else if let Some(outbox) = path.outbox() {
            storing::note(outbox, &header, None, StoreRequest::default());
        }
        self.entrance.put(Task { header, value }, path);
        Ok(())
    }
}

impl<I, O> Input<I, O> {
    /// Closes the input for every clone. Tasks that were accepted still run.
    pub fn close(&self) {
        self.entrance.pipeline.close();
    }

    /// Whether the input is closed.
    pub fn is_closed(&self) -> bool {
        self.entrance.pipeline.inputs.is_closed()
    }

    /// Waits until the input is closed. Cancelling it changes nothing.
    pub async fn closed(&self) {
        self.entrance.pipeline.closed.cancelled().await;
    }
}

impl<I, O> Clone for Input<I, O> {
    fn clone(&self) -> Self {
        Self {
            entrance: Arc::clone(&self.entrance),
            open: self.open.clone(),
            refused: self.refused.load(Ordering::Relaxed).into(),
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
