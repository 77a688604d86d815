//! The methods of a pipeline whose stages may be in a store.

use std::hash::Hash;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::builder::Pipeline;
use super::error::StartError;
use super::mode::Durable;
use super::plan::Step;
use super::running::Running;
use super::wiring;
use crate::Config;
use crate::config::Transport;
use crate::pipeline::backend::Backend;
use crate::pipeline::durable::{TraceContext, key_text};

impl<I: Send + 'static> Pipeline<I> {
    /// A pipeline whose stages are in memory or in a store, as each one's `transport` says.
    ///
    /// A stored task runs at least once, in any process that runs its stage, and its attempts, its
    /// due time and its dead letter outlast a crash. The tasks of each stage are serde types.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pipeline = dittoq::Pipeline::<u64>::durable(&dittoq::Config::default())
    ///     // .backend(dittoq_sqlite::Sqlite)
    ///     .stage("square", |number: u64| async move { Ok(number * number) })
    ///     .start()
    ///     .await?;
    /// pipeline.input().send(12).await?;
    /// assert_eq!(pipeline.join().await.outputs, [144]);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// With a stage in a store, these differ:
    ///
    /// | | |
    /// |---|---|
    /// | `send`, `task` | If the first stage is in a store, they return once the task is stored. |
    /// | `try_send` | Its `Ok` means that the task is on its way, and `flush` waits until it is stored. |
    /// | `submit`, `ordered` | They are refused, since a task may end in another process. |
    /// | Outputs | They come out in the process where the task ended, so a crash loses an unread one: use [`outputs_to`](Pipeline::outputs_to), or keep results in a last stage. |
    /// | `join`, `idle` | They also wait until the stored queues are empty, whoever empties them. |
    /// | `shutdown` | It gives stored tasks back to the store, instead of listing them. |
    ///
    /// So a worker process is one that keeps its input open until it is told to stop.
    pub fn durable(config: &Config) -> Pipeline<I, I, Durable> {
        Self::new(config).into_mode()
    }
}

impl<I: Send + 'static, O: Send + 'static> Pipeline<I, O, Durable> {
    /// Lets the config choose `backend`, which is opened only if a stage has its transport.
    pub fn backend(mut self, backend: impl Backend) -> Self {
        self.plan.add_backend(Box::new(backend));
        self
    }

    /// Stores the sender's trace context with each task, so that the task's span is a child of the
    /// sender's in whichever process runs it.
    pub fn trace_context(mut self, context: impl TraceContext) -> Self {
        self.plan.opener.trace = Some(Arc::new(context));
        self
    }

    /// Divides the tasks of the **next** stage by a key, as [in memory](Pipeline#method.partition_by).
    ///
    /// In a store, the limits for a key hold over all processes. There is no `partition_capacity`,
    /// and keys are the same if their JSON is.
    pub fn partition_by<K>(mut self, key_of: impl Fn(&O) -> K + Send + Sync + 'static) -> Self
    where
        K: Serialize + Hash + Eq + Send + Sync + 'static,
    {
        let key_of = Arc::new(key_of);
        let for_store = Arc::clone(&key_of);
        self.next.key_text = Some(key_text(move |task| for_store(task)));
        self.local(|it| it.partition_by(move |task| key_of(task)))
    }

    /// Adds stages whose tasks are not serde types, and which therefore stay in this process.
    ///
    /// ```
    /// use std::time::Instant;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pipeline = dittoq::Pipeline::durable(&dittoq::Config::default())
    ///     .stage("stamp", |(): ()| async { Ok(Instant::now()) })
    ///     .local(|it| it.stage("age", |stamp: Instant| async move { Ok(stamp.elapsed()) }))
    ///     .start()
    ///     .await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn local<U>(
        self,
        extend: impl FnOnce(Pipeline<I, O>) -> Pipeline<I, U>,
    ) -> Pipeline<I, U, Durable> {
        extend(self.into_mode()).into_mode()
    }

    /// Ends the pipeline in the channel `name`. If that is in a store, the outputs are stored there
    /// for another program to take. Otherwise they come out of this pipeline.
    ///
    /// A pipeline of this alone only sends: it has an input and a control, and runs no task.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pipeline = dittoq::Pipeline::durable(&dittoq::Config::default())
    ///     .stage("measure", |text: String| async move { Ok(text.len()) })
    ///     .outputs_to("lengths")
    ///     .start()
    ///     .await?;
    /// # pipeline.input().send("four".to_owned()).await?;
    /// # assert_eq!(pipeline.join().await.outputs, [4]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn outputs_to(mut self, name: impl Into<String>) -> Self
    where
        O: Serialize + DeserializeOwned + Clone + Sync,
    {
        let name = name.into();
        if self.plan.config.settings(&name).transport() == Transport::Local {
            self.next = self.next.without_partitions();
            self.plan.local_destination = Some(name);
            return self;
        }
        // It leases nothing, so its handler never runs.
        let mut ended = self.stage(name, |output: O| async { Ok(output) });
        if let Some(Step::Stage(stage)) = ended.plan.steps.last_mut() {
            stage.only_stores = true;
        }
        ended
    }

    /// Opens the stores that the config uses, makes the queues that are missing, and starts.
    ///
    /// From then on, a store that fails is tried again for as long as it takes. Cancelling this
    /// starts nothing, though queues may have been made.
    ///
    /// # Errors
    ///
    /// As [in memory](Pipeline#method.start), and if a store cannot be opened, or cannot do what a
    /// stage needs.
    pub async fn start(self) -> Result<Running<I, O>, StartError>
    where
        O: Clone,
    {
        self.open(Some(O::clone)).await
    }

    /// [`start`](Self::start), for a pipeline whose last outputs are not `Clone`.
    ///
    /// # Errors
    ///
    /// As for `start`, and if any stage has a [`key`](Self::key).
    pub async fn start_exact(self) -> Result<Running<I, O>, StartError> {
        self.open(None).await
    }

    async fn open(self, copy: Option<fn(&O) -> O>) -> Result<Running<I, O>, StartError> {
        let mut blueprint = self.finish(copy)?;
        blueprint.plan.open_stores().await?;
        wiring::start(blueprint)
    }
}
