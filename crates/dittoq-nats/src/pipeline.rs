//! A pipeline whose stages are local or on the server, as the config says.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use dittoq::Config;
use dittoq::config::Transport;
use dittoq::pipeline::{
    IntoHandler, IntoStateHandler, IntoStreamHandler, MakeState, Running, StageOptions,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::connection::Connection;
use crate::link::{Link, Typed};
use crate::name::Name;
use crate::{Error, ErrorKind};

/// A [`dittoq::Pipeline`] in which any stage may have `transport = "nats"`.
///
/// The methods are the same, but a stage's tasks must be serde types, and [`start`](Self::start) is
/// async. What it starts is dittoq's own [`Running`]. With a stage on NATS, these differ:
///
/// | | |
/// |---|---|
/// | `send` | If the first stage is on NATS, it returns once the server has stored the task. One that the server can never hold is an error, and `store` says why. |
/// | `try_send` | Its `Ok` means that the task is on its way, and `flush` waits until it is stored. |
/// | `submit`, `task` | They are refused, since the task may end in another process. |
/// | Outputs and dead letters | They come out in the process where the task ended. The task is acknowledged by then, so a crash loses an unread output: use [`outputs_to`](Self::outputs_to), or keep results in a last stage. |
/// | `join`, `idle` | They also wait until the work queues are empty, whoever empties them. |
/// | `shutdown` | It stops pulling, and gives the server's tasks back instead of listing them. |
///
/// So a worker process is one that keeps its input open until it is told to stop.
#[must_use = "a pipeline does nothing until it is started"]
pub struct Pipeline<I, O = I> {
    inner: dittoq::Pipeline<I, O>,
    config: Config,
    links: Vec<Arc<Link>>,
}

impl<I: Send + 'static> Pipeline<I> {
    /// A pipeline with no stages yet, which takes their settings from `config`.
    pub fn new(config: &Config) -> Self {
        Self {
            inner: dittoq::Pipeline::new(config),
            config: config.clone(),
            links: Vec::new(),
        }
    }
}

impl<I, O> Pipeline<I, O>
where
    I: Send + 'static,
    O: Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
{
    /// Adds a stage that gives one output for each task, as [`dittoq::Pipeline::stage`] does.
    pub fn stage<H, Via>(self, name: impl Into<String>, handler: H) -> Pipeline<I, H::Output>
    where
        H: IntoHandler<O, Via, Output: Send + 'static>,
        Via: 'static,
    {
        let name = name.into();
        self.link(&name, true).local(|it| it.stage(name, handler))
    }

    /// Adds a stage that gives any number of outputs for each task, as
    /// [`dittoq::Pipeline::stage_many`] does.
    pub fn stage_many<H, Via, U>(self, name: impl Into<String>, handler: H) -> Pipeline<I, U>
    where
        H: IntoHandler<O, Via, Output: IntoIterator<Item = U>>,
        Via: 'static,
        U: Send + 'static,
    {
        let name = name.into();
        (self.link(&name, true)).local(|it| it.stage_many(name, handler))
    }

    /// Adds a stage whose handler takes up to `size` tasks at once, as
    /// [`dittoq::Pipeline::stage_batch`] does.
    pub fn stage_batch<H, Via, U>(
        self,
        name: impl Into<String>,
        size: usize,
        wait: Duration,
        handler: H,
    ) -> Pipeline<I, U>
    where
        H: IntoHandler<Vec<O>, Via, Output = Vec<U>>,
        Via: 'static,
        U: Send + 'static,
    {
        let name = name.into();
        (self.link(&name, true)).local(|it| it.stage_batch(name, size, wait, handler))
    }

    /// Adds a stage whose outputs go on as they are made, as [`dittoq::Pipeline::stage_stream`]
    /// does. A message that is delivered again makes its outputs again, and a next stage on the
    /// server drops those that it has stored within its `duplicate_window`.
    pub fn stage_stream<H, Via, U>(self, name: impl Into<String>, handler: H) -> Pipeline<I, U>
    where
        H: IntoStreamHandler<O, U, Via>,
        Via: 'static,
        U: Send + 'static,
    {
        let name = name.into();
        (self.link(&name, true)).local(|it| it.stage_stream(name, handler))
    }

    /// Adds a stage whose handler takes up to `size` tasks at once for its effects, as
    /// [`dittoq::Pipeline::sink_batch`] does.
    pub fn sink_batch<H, Via>(
        self,
        name: impl Into<String>,
        size: usize,
        wait: Duration,
        handler: H,
    ) -> Pipeline<I, ()>
    where
        H: IntoHandler<Vec<O>, Via, Output = ()>,
        Via: 'static,
    {
        let name = name.into();
        (self.link(&name, true)).local(|it| it.sink_batch(name, size, wait, handler))
    }

    /// Adds a stage in which each worker has a state, as [`dittoq::Pipeline::stage_with`] does.
    pub fn stage_with<M, H, Via>(
        self,
        name: impl Into<String>,
        make: M,
        handler: H,
    ) -> Pipeline<I, H::Output>
    where
        M: MakeState,
        H: IntoStateHandler<M::State, O, Via, Output: Send + 'static>,
        Via: 'static,
    {
        let name = name.into();
        (self.link(&name, true)).local(|it| it.stage_with(name, make, handler))
    }

    /// Ends the pipeline in the channel `name`. If that has `transport = "nats"`, the outputs are
    /// stored there for another program to take. Otherwise they come out of this pipeline.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let config = dittoq::Config::default();
    /// let pipeline = dittoq_nats::Pipeline::new(&config)
    ///     .stage("measure", |text: String| async move { Ok(text.len()) })
    ///     .outputs_to("lengths")
    ///     .start()
    ///     .await?;
    /// # pipeline.input().send("four".to_owned()).await?;
    /// # assert_eq!(pipeline.join().await.outputs, [4]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn outputs_to(self, name: impl Into<String>) -> Self {
        let name = name.into();
        if !self.is_on_nats(&name) {
            return self;
        }
        // A stage that pulls nothing, so that its handler never runs.
        (self.link(&name, false)).local(|it| it.stage(name, |output: O| async { Ok(output) }))
    }

    fn is_on_nats(&self, name: &str) -> bool {
        self.config.settings(name).transport() == Transport::Nats
    }

    /// Ties the next stage to its work queue, if the config gives it one.
    fn link(mut self, name: &str, pulls: bool) -> Self {
        if self.is_on_nats(name) {
            let ack_wait = pulls.then(|| self.config.settings(name).ack_wait());
            let link = Link::new(name.to_owned(), ack_wait);
            self.inner = self.inner.transport(Arc::new(Typed::new(&link)));
            self.links.push(link);
        }
        self
    }
}

impl<I, O> Pipeline<I, O>
where
    I: Send + 'static,
    O: Send + 'static,
{
    /// Goes on with the methods of [`dittoq::Pipeline`]: for a stage whose tasks are not serde
    /// types, and which therefore stays in this process, or for `fork`, `stage_once`, `key`,
    /// `partition_by`, `schedule` and `ordered`.
    ///
    /// A key then joins tasks within a process. Order cannot be kept across processes, so `start`
    /// refuses it if any stage is on NATS.
    ///
    /// ```
    /// use std::time::Instant;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let config = dittoq::Config::default();
    /// let pipeline = dittoq_nats::Pipeline::new(&config)
    ///     .stage("stamp", |(): ()| async { Ok(Instant::now()) })
    ///     .local(|it| it.stage("age", |stamp: Instant| async move { Ok(stamp.elapsed()) }))
    ///     .start()
    ///     .await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn local<U>(
        self,
        extend: impl FnOnce(dittoq::Pipeline<I, O>) -> dittoq::Pipeline<I, U>,
    ) -> Pipeline<I, U> {
        Pipeline {
            inner: extend(self.inner),
            config: self.config,
            links: self.links,
        }
    }

    /// Sends each task through one of two sides, as [`dittoq::Pipeline::branch`] does. The stages of
    /// both may be on NATS.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let config = dittoq::Config::default();
    /// let pipeline = dittoq_nats::Pipeline::<u32>::new(&config)
    ///     .branch(
    ///         |n| *n > 100,
    ///         |large| large.stage("shrink", |n: u32| async move { Ok(n / 100) }),
    ///         |small| small,
    ///     )
    ///     .start()
    ///     .await?;
    /// # pipeline.input().send(700).await?;
    /// # assert_eq!(pipeline.join().await.outputs, [7]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn branch<U: Send + 'static>(
        self,
        condition: impl Fn(&O) -> bool + Send + Sync + 'static,
        first: impl FnOnce(Pipeline<O>) -> Pipeline<O, U>,
        second: impl FnOnce(Pipeline<O>) -> Pipeline<O, U>,
    ) -> Pipeline<I, U>
    where
        O: Sync,
    {
        let (first, second) = (
            first(Pipeline::new(&self.config)),
            second(Pipeline::new(&self.config)),
        );
        let mut branched = self.local(|it| it.branch(condition, |_| first.inner, |_| second.inner));
        branched
            .links
            .extend(first.links.into_iter().chain(second.links));
        branched
    }

    /// Gives the stage before this call its defaults, as [`dittoq::Pipeline::options`] does.
    pub fn options(self, options: StageOptions) -> Self {
        self.local(|it| it.options(options))
    }

    /// Drops the outputs of the last stage, as [`dittoq::Pipeline::discard_outputs`] does.
    pub fn discard_outputs(self) -> Self {
        self.local(dittoq::Pipeline::discard_outputs)
    }

    /// Connects if any stage is on NATS, makes the work queues that are missing, and starts.
    ///
    /// From then on, a lost connection is made again for as long as it takes. Cancelling this
    /// starts nothing, though queues may have been made. It tries to connect for 3 seconds, and
    /// waits up to 30 for a cluster to elect a leader.
    ///
    /// # Errors
    ///
    /// If the config or the pipeline is wrong, or the server cannot be reached or refuses.
    pub async fn start(self) -> Result<Running<I, O>, Error>
    where
        O: Clone,
    {
        if !self.links.is_empty() {
            let names = self.links.iter().map(|it| Name::new(&it.channel));
            let names = names.collect::<Result<Vec<_>, _>>()?;
            let connection = Connection::open(&self.config).await?;
            self.warn_if_ids_expire_early();
            for (link, name) in self.links.iter().zip(names) {
                let opened = link.open(&connection, name).await;
                opened.map_err(|error| error.in_channel(&link.channel))?;
            }
        }
        (self.inner.start()).map_err(|error| ErrorKind::Config.because(error))
    }

    /// The server must still know an output's id when its task has been delivered and run again.
    fn warn_if_ids_expire_early(&self) {
        let window = self.config.nats().duplicate_window;
        // The last link's outputs are not stored.
        for link in self.links.iter().rev().skip(1) {
            let channel = link.channel.as_str();
            if self.config.settings(channel).ack_wait() >= window {
                tracing::warn!(target: "dittoq", channel,
                    "ack_wait is not less than [nats] duplicate_window, so the output of a task \
                     that is delivered again can be stored twice");
            }
        }
    }
}

impl<I, O> fmt::Debug for Pipeline<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
