//! A started pipeline, with all of its handles in one place.

use std::fmt;
use std::time::Duration;

use futures_util::StreamExt;

use super::control::Control;
use super::dead_letters::DeadLetters;
use super::input::Input;
use super::outputs::Outputs;
use super::stats::Stats;
use crate::Config;
use crate::pipeline::task::{DeadLetter, Unfinished};

/// A started pipeline that takes tasks of type `I` and gives outputs of type `O`.
///
/// For a job that fits in the channels, send the tasks and call [`join`](Self::join). For a larger
/// one, [`split`](Self::split) it, and read outputs while you send:
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let (input, mut outputs, control) = dittoq::Pipeline::new(&dittoq::Config::default())
///     .stage("double", |n: u64| async move { Ok(2 * n) })
///     .start()?
///     .split();
/// tokio::spawn(async move {
///     for n in 1..=10_000 {
///         input.send(n).await.expect("nobody closes the input");
///     }
/// });
/// let mut sum = 0;
/// while let Some(output) = outputs.recv().await {
///     sum += output;
/// }
/// assert_eq!(sum, 10_000 * 10_001);
/// assert_eq!(control.join().await.outputs, 10_000);
/// # Ok(())
/// # }
/// ```
///
/// If it is dropped, the pipeline finishes its tasks in the background and discards the outputs.
pub struct Running<I, O> {
    pub(super) input: Input<I, O>,
    pub(super) outputs: Outputs<O>,
    pub(super) control: Control,
}

/// How a pipeline ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report<O> {
    /// The outputs that had not been read.
    pub outputs: Vec<O>,
    /// The dead letters that had not been read, unless a [`DeadLetters`] was alive to read them.
    pub dead_letters: Vec<DeadLetter>,
    /// The tasks that [`Running::shutdown`] handed back.
    pub unfinished: Vec<Unfinished>,
    /// The final counts.
    pub stats: Stats,
}

impl<I, O: Send + 'static> Running<I, O> {
    /// Where tasks go in. Clone it to send from elsewhere.
    pub fn input(&self) -> &Input<I, O> {
        &self.input
    }

    /// Where outputs come out. They do not end while this handle keeps the input open.
    pub fn outputs(&mut self) -> &mut Outputs<O> {
        &mut self.outputs
    }

    /// The handle that watches, changes and ends the pipeline. Clone it to do so from elsewhere.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// See [`Control::dead_letters`].
    pub fn dead_letters(&self) -> DeadLetters {
        self.control.dead_letters()
    }

    /// See [`Control::stats`].
    pub fn stats(&self) -> Stats {
        self.control.stats()
    }

    /// See [`Control::reload`].
    pub fn reload(&self, config: &Config) {
        self.control.reload(config);
    }

    /// Takes the handles apart, so that each can go to a task of its own.
    pub fn split(self) -> (Input<I, O>, Outputs<O>, Control) {
        (self.input, self.outputs, self.control)
    }

    /// Drops this handle's input and waits until the pipeline has ended, gathering what it gives.
    ///
    /// It ends when every clone of the input is dropped too, and no work is left. Cancelling it is
    /// like dropping the pipeline, and what was gathered is lost.
    pub async fn join(self) -> Report<O> {
        self.end(async |_| Vec::new()).await
    }

    /// [Shuts down](Control::shutdown), gathering what the pipeline gives meanwhile.
    ///
    /// Cancelling it is like dropping the pipeline, and what was gathered is lost.
    #[must_use = "the unfinished tasks are lost unless they are kept"]
    pub async fn shutdown(self, grace: Duration) -> Report<O> {
        self.end(async |control| control.shutdown(grace).await)
            .await
    }

    async fn end(self, ending: impl AsyncFnOnce(&Control) -> Vec<Unfinished>) -> Report<O> {
        let (input, outputs, control) = self.split();
        let letters = (!control.pipeline.dead_letters.has_reader()).then(|| control.dead_letters());
        drop(input);
        let letters = futures_util::stream::iter(letters).flatten();
        let (unfinished, outputs, dead_letters, stats) = tokio::join!(
            ending(&control),
            outputs.collect(),
            letters.collect(),
            control.join()
        );
        Report {
            outputs,
            dead_letters,
            unfinished,
            stats,
        }
    }
}

impl<I, O> fmt::Debug for Running<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Running")
            .field("input", &self.input)
            .field("control", &self.control)
            .finish_non_exhaustive()
    }
}
