//! Handlers that send their outputs on as they make them.

use std::fmt;
use std::sync::Arc;

use super::function::{Returns, Shape};
use crate::channel::for_pipeline::block_on;
use crate::channel::{Receiver, Sender};
use crate::pipeline::runtime::StreamRun;
use crate::pipeline::task::{Context, TaskError};

/// Where a handler of [`stage_stream`](crate::Pipeline::stage_stream) sends its outputs.
pub struct Emitter<T>(Target<T>);

enum Target<T> {
    /// A run, and how many outputs it has sent.
    Run(Arc<StreamRun<T>>, usize),
    Test(Sender<T>),
}

impl<T: Send + 'static> Emitter<T> {
    pub(super) fn new(run: Arc<StreamRun<T>>) -> Self {
        Self(Target::Run(run, 0))
    }

    /// An emitter for a handler that is called alone, and the receiver of all that it is sent.
    ///
    /// ```
    /// use dittoq::pipeline::{Emitter, TaskError};
    ///
    /// async fn words(text: &'static str, mut out: Emitter<&'static str>) -> Result<(), TaskError> {
    ///     for word in text.split(' ') {
    ///         out.send(word).await?;
    ///     }
    ///     Ok(())
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> anyhow::Result<()> {
    /// let (out, sent) = Emitter::for_test();
    /// words("to be", out).await?;
    /// assert_eq!(Vec::from_iter(sent), ["to", "be"]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn for_test() -> (Self, Receiver<T>) {
        let (tx, rx) = crate::unbounded();
        (Self(Target::Test(tx)), rx)
    }

    /// Sends an output on, waiting for room in the next stage. That wait does not count towards the
    /// stage's `timeout` or `hedge`.
    ///
    /// If another run of the task has sent its output with this number, `output` is dropped instead.
    /// If the call is cancelled, the output may have gone on or not, so end the run with an error.
    ///
    /// # Errors
    ///
    /// If the run has ended: it has returned, timed out, lost to another run, or met a shutdown's
    /// deadline. The output is dropped.
    pub async fn send(&mut self, output: T) -> Result<(), TaskError> {
        match &mut self.0 {
            Target::Run(run, sent) => run.emit(sent, output).await,
            Target::Test(tx) => tx.try_send(output).map_err(|it| it.to_string().into()),
        }
    }

    /// [`send`](Self::send) for a [`blocking`](crate::pipeline::blocking) handler, whose thread it
    /// blocks. Not for async code.
    ///
    /// # Errors
    ///
    /// As for `send`.
    pub fn send_blocking(&mut self, output: T) -> Result<(), TaskError> {
        block_on(self.send(output))
    }
}

impl<T> fmt::Debug for Emitter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Emitter").finish_non_exhaustive()
    }
}

/// Anything that [`stage_stream`](crate::Pipeline::stage_stream) can run on tasks of type `T`: an
/// async function of a task and an [`Emitter<U>`], and perhaps a [`Context`], that gives a
/// `Result<(), TaskError>`, or such a function in [`blocking`](crate::pipeline::blocking) or
/// [`fallible`](crate::pipeline::fallible).
///
/// `Via` tells these cases apart, and is always inferred. The trait is sealed.
pub trait IntoStreamHandler<T, U, Via>: Shape<(T, Emitter<U>), T, Via> {
    #[doc(hidden)]
    fn stream<'a>(
        &'a self,
        task: T,
        out: Emitter<U>,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<(), TaskError>> + Send + use<'a, Self, T, U, Via>;
}

impl<H, T, U, Via> IntoStreamHandler<T, U, Via> for H
where
    H: Shape<(T, Emitter<U>), T, Via, Returned: 'static>,
    H::Rule: Returns<H::Returned, Value = ()>,
{
    fn stream<'a>(
        &'a self,
        task: T,
        out: Emitter<U>,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<(), TaskError>> + Send + use<'a, H, T, U, Via> {
        self.call((task, out), cx, H::Rule::into_result)
    }
}
