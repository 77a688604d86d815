//! Describing a pipeline, and starting it.

use std::fmt;
use std::hash::Hash;
use std::panic::catch_unwind;
use std::sync::Arc;
use std::time::Duration;

use super::control::Control;
use super::error::StartError;
use super::handler::IntoHandler;
use super::input::Input;
use super::kinds::{Batch, Kind, Many, Single};
use super::outputs::Outputs;
use super::running::Running;
use crate::Config;
use crate::pipeline::backend::Transport;
use crate::pipeline::policy::{KeyTable, Keys};
use crate::pipeline::runtime::{
    AnyStage, BatchLimits, Node, OutputQueue, PipelineShared, Route, Stage, StageKind, StageSpec,
    TaskType, supervise,
};
use crate::pipeline::task::{Edge, Topology};

/// A pipeline while it is being wired up, from its last stage to its first.
struct BuildContext {
    config: Config,
    pipeline: Arc<PipelineShared>,
    window: Option<usize>,
    stages: Vec<Arc<dyn AnyStage>>,
}

/// Builds the stages so far ahead of a route, and gives the way into the first.
type Wiring<I, O> =
    Box<dyn FnOnce(&mut BuildContext, Route<O>) -> Result<Route<I>, StartError> + Send>;

/// A chain of stages that takes tasks of type `I` and gives outputs of type `O`.
///
/// Nothing runs until [`start`](Self::start). The [module](super) has an example.
#[must_use = "a pipeline does nothing until it is started"]
pub struct Pipeline<I, O = I> {
    plan: Plan,
    wiring: Wiring<I, O>,
    /// For the next stage.
    keys: Option<Box<dyn Keys<O>>>,
    transport: Option<Arc<dyn Transport<O>>>,
}

/// What does not depend on the types.
#[derive(Debug)]
struct Plan {
    config: Config,
    names: Vec<Arc<str>>,
    /// The first stage that is on a server.
    first_remote: Option<usize>,
    window: Option<usize>,
    discards_outputs: bool,
    /// The first one, which `start` reports.
    mistake: Option<StartError>,
}

impl Plan {
    fn check(&mut self, holds: bool, mistake: impl FnOnce() -> StartError) {
        if !holds {
            self.mistake.get_or_insert_with(mistake);
        }
    }
}

impl<I: Clone + Send + Sync + 'static> Pipeline<I> {
    /// A pipeline with no stages yet, which takes their settings from `config`.
    pub fn new(config: &Config) -> Self {
        Self {
            plan: Plan {
                config: config.clone(),
                names: Vec::new(),
                first_remote: None,
                window: None,
                discards_outputs: false,
                mistake: None,
            },
            wiring: Box::new(|_, route| Ok(route)),
            keys: None,
            transport: None,
        }
    }
}

impl<I, O> Pipeline<I, O>
where
    I: Clone + Send + Sync + 'static,
    O: Clone + Send + Sync + 'static,
{
    /// Adds a stage that gives one output for each task. Its settings are `[channels.NAME]`.
    ///
    /// [`IntoHandler`] lists what `handler` can be. Each run gets a clone of the task, since the
    /// original is kept for a retry or a dead letter: put a large task in an `Arc`.
    pub fn stage<H, Via>(self, name: impl Into<String>, handler: H) -> Pipeline<I, H::Output>
    where
        H: IntoHandler<O, Via, Output: Clone + Send + Sync + 'static>,
        Via: 'static,
    {
        self.then(name.into(), Kind::new(Single, handler), None)
    }

    /// Adds a stage that gives any number of outputs for each task. With an `Option`, it filters.
    ///
    /// The outputs of a run are held in memory until it commits, and go on only if it does.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
    ///     .stage_many("count", |n: u32| async move { Ok(1..=n) })
    ///     .start()?;
    /// pipeline.input().send(3).await?;
    /// assert_eq!(pipeline.join().await.outputs, [1, 2, 3]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn stage_many<H, Via, U>(self, name: impl Into<String>, handler: H) -> Pipeline<I, U>
    where
        H: IntoHandler<O, Via, Output: IntoIterator<Item = U>>,
        Via: 'static,
        U: Clone + Send + Sync + 'static,
    {
        self.then(name.into(), Kind::new(Many, handler), None)
    }

    /// Adds a stage whose handler takes up to `size` tasks at once, and gives an output for each,
    /// in order.
    ///
    /// A batch runs when it is full, when its first task has been queued for `wait`, or when no
    /// more can come. If a batch of several fails, each of its tasks is retried alone, at least
    /// once, so that a poison task takes no others with it.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let wait = std::time::Duration::from_secs(60);
    /// let pipeline = dittoq::Pipeline::new(&dittoq::Config::default())
    ///     .stage_batch("insert", 100, wait, |rows: Vec<char>| async move {
    ///         Ok(vec![rows.len(); rows.len()])
    ///     })
    ///     .start()?;
    /// pipeline.input().send('a').await?;
    /// pipeline.input().send('b').await?;
    /// assert_eq!(pipeline.join().await.outputs, [2, 2]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn stage_batch<H, Via, U>(
        mut self,
        name: impl Into<String>,
        size: usize,
        wait: Duration,
        handler: H,
    ) -> Pipeline<I, U>
    where
        H: IntoHandler<Vec<O>, Via, Output = Vec<U>>,
        Via: 'static,
        U: Clone + Send + Sync + 'static,
    {
        let name = name.into();
        (self.plan).check(size > 0, || StartError::EmptyBatch(name.clone()));
        self.then(
            name,
            Kind::new(Batch, handler),
            Some(BatchLimits { size, wait }),
        )
    }

    /// Gives the tasks of the **next** stage a key. While a task is queued, running or waiting for
    /// a retry there, another with the same key is accepted but not queued.
    ///
    /// The two then share one result: every caller of [`submit`](Input::submit) gets it, and
    /// [`Outputs`] has it once if either came by `send`. A key is free again once its task has left
    /// the stage. A task for which `key_of` panics has no key.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pipeline = dittoq::Pipeline::<&str>::new(&dittoq::Config::default())
    ///     .key(|host| host.to_lowercase())
    ///     .stage("resolve", |host| async move { Ok(host) })
    ///     .start()?;
    /// pipeline.input().try_send("localhost")?;
    /// pipeline.input().try_send("LOCALHOST")?;
    /// assert_eq!(pipeline.join().await.outputs, ["localhost"]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn key<K>(mut self, key_of: impl Fn(&O) -> K + Send + Sync + 'static) -> Self
    where
        K: Hash + Eq + Send + Sync + 'static,
    {
        let earlier = self.keys.replace(Box::new(KeyTable::new(key_of)));
        (self.plan).check(earlier.is_none(), || StartError::Misplaced("key"));
        self
    }

    /// Keeps the channel of the **next** stage on a server. It is for `dittoq-nats` alone.
    #[doc(hidden)]
    pub fn transport(mut self, transport: Arc<dyn Transport<O>>) -> Self {
        self.transport = Some(transport);
        self
    }

    /// Makes every stage pass its outputs on in the order that its tasks came, so that the
    /// pipeline's outputs are in the order of its inputs. A dead letter leaves no gap.
    ///
    /// A stage takes in at most `window` tasks from its oldest unfinished one on, which bounds the
    /// outputs that wait behind a straggler. Make it several times the number of workers. A task
    /// that is fed or sent again takes its place in line at that moment.
    pub fn ordered(mut self, window: usize) -> Self {
        self.plan.check(window > 0, || StartError::EmptyWindow);
        self.plan.window = Some(window);
        self
    }

    /// Drops the outputs of the last stage, for a pipeline that is run for its effects. Otherwise
    /// outputs that nobody reads bring it to a halt. [`submit`](Input::submit) is still answered.
    pub fn discard_outputs(mut self) -> Self {
        self.plan.discards_outputs = true;
        self
    }

    /// Builds the channels and spawns the workers on the current tokio runtime.
    ///
    /// It logs, through `tracing`, each section of the config that nothing has used so far. That is
    /// a warning if the name looks like a misspelling of one of the stages.
    ///
    /// # Errors
    ///
    /// If there is no runtime with timers, or no stage, or the pipeline was described wrongly.
    pub fn start(self) -> Result<Running<I, O>, StartError> {
        let Self { mut plan, keys, .. } = self;
        plan.check(keys.is_none(), || StartError::Misplaced("key"));
        let has_runtime = tokio::runtime::Handle::try_current().is_ok();
        plan.check(has_runtime, || StartError::NoRuntime);
        // tokio tells only by a panic, which in a worker would come when it held a task.
        let has_timers = || catch_unwind(|| drop(tokio::time::sleep(Duration::ZERO))).is_ok();
        plan.check(!has_runtime || has_timers(), || StartError::NoTimers);
        if let Some(mistake) = plan.mistake {
            return Err(mistake);
        }
        if let (Some(remote), Some(_)) = (plan.first_remote, plan.window) {
            return Err(StartError::OrderedRemote(plan.names[remote].to_string()));
        }
        let last = plan.names.last().ok_or(StartError::NoStage)?;

        let outputs = crate::channel("outputs");
        let capacity = plan.config.settings(last).capacity();
        let (tx, rx) = outputs.with_capacity(capacity).build_unlisted()?;
        if plan.discards_outputs {
            rx.close();
        }
        let edges = (0..plan.names.len()).map(Edge::From);
        let pipeline = PipelineShared::new(Topology {
            inputs: [Edge::Input]
                .into_iter()
                .chain(edges)
                .map(|it| vec![it])
                .collect(),
            discards_outputs: plan.discards_outputs,
        })?;
        let route = Route::Outputs(Arc::new(OutputQueue {
            node: Node {
                pipeline: Arc::clone(&pipeline),
                index: plan.names.len(),
                name: "outputs".into(),
            },
            tx: (!plan.discards_outputs).then(|| tx.clone()),
            copy: O::clone,
        }));
        let mut context = BuildContext {
            config: plan.config.clone(),
            pipeline: Arc::clone(&pipeline),
            window: plan.window,
            stages: Vec::new(),
        };
        let Route::Stage(inlet) = (self.wiring)(&mut context, route)? else {
            return Err(StartError::NoStage);
        };
        let stages = context
            .stages
            .iter()
            .map(|it| Arc::clone(it.shared()))
            .collect();
        supervise(Arc::clone(&pipeline), context.stages, move || tx.close());
        Ok(Running {
            input: Input::new(&pipeline, inlet),
            outputs: Outputs::new(rx),
            control: Control::new(pipeline, stages, plan.config),
        })
    }

    fn then<K: StageKind<In = O>>(
        self,
        name: String,
        kind: K,
        batch: Option<BatchLimits>,
    ) -> Pipeline<I, K::Out> {
        let Self {
            mut plan,
            wiring,
            keys,
            transport,
        } = self;
        let (index, name) = (plan.names.len(), Arc::<str>::from(name));
        let is_new = !plan.names.contains(&name);
        plan.check(is_new, || StartError::SameName(name.to_string()));
        if transport.is_some() {
            plan.first_remote.get_or_insert(index);
        } else {
            let is_local =
                plan.config.settings(&name).transport() == crate::config::Transport::Local;
            plan.check(is_local, || StartError::NoTransport(name.to_string()));
        }
        plan.names.push(Arc::clone(&name));
        Pipeline {
            plan,
            wiring: Box::new(move |context, route| {
                let node = Node {
                    pipeline: Arc::clone(&context.pipeline),
                    index,
                    name,
                };
                let spec = StageSpec {
                    task_type: TaskType::shared(),
                    batch,
                    keys,
                    transport,
                    window: context.window,
                };
                let stage = Stage::new(node, &context.config, kind, spec, route)?;
                let route = Route::Stage(Arc::clone(&stage.inlet));
                context.stages.insert(0, Arc::new(stage));
                wiring(context, route)
            }),
            keys: None,
            transport: None,
        }
    }
}

impl<I, O> fmt::Debug for Pipeline<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pipeline")
            .field("stages", &self.plan.names)
            .finish_non_exhaustive()
    }
}
