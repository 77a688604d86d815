//! Turning a plan into nodes that run.
//!
//! A node needs the route after it, so nodes are built from the last to the first: in the reverse of
//! the order in which [`Plan::topology`] numbers them.

use std::panic::catch_unwind;
use std::sync::Arc;
use std::time::Duration;

use super::control::Control;
use super::edges::edges;
use super::error::StartError;
use super::input::Input;
use super::outputs::Outputs;
use super::plan::{self, Plan};
use super::running::Running;
use super::schedule::{MakeTask, RunningSchedule};
use crate::Config;
use crate::pipeline::durable::{FIRST_LOCAL_ID, Link};
use crate::pipeline::runtime::{
    AnyStage, Node, OutputQueue, PipelineShared, Route, Stage, StageKind, StageSpec, StartStore,
    supervise,
};

/// Builds some nodes ahead of a route, and gives the way into the first.
pub(super) type Wiring<I, O> =
    Box<dyn FnOnce(&mut BuildContext, Route<O>) -> Result<Route<I>, StartError> + Send>;

pub(super) struct BuildContext {
    config: Config,
    pipeline: Arc<PipelineShared>,
    window: Option<usize>,
    links: Vec<Arc<Link>>,
    /// How many nodes have yet to be built.
    unbuilt: usize,
    /// In both of these, the last comes first.
    names: Vec<Arc<str>>,
    stages: Vec<Arc<dyn AnyStage>>,
}

impl BuildContext {
    /// The node before those that have been built.
    pub fn node(&mut self, name: impl Into<Arc<str>>) -> Node {
        self.unbuilt -= 1;
        let node = Node::new(&self.pipeline, self.unbuilt, name.into());
        self.names.push(Arc::clone(&node.name));
        node
    }

    pub fn stage<K: StageKind>(
        &mut self,
        name: Arc<str>,
        kind: (K, Option<StartStore<K>>),
        spec: StageSpec<K::In>,
        route: Route<K::Out>,
    ) -> Result<Route<K::In>, StartError> {
        let link = self.links.iter().find(|it| it.channel == name).cloned();
        let node = self.node(name);
        let stage = Stage::new(node, &self.config, (self.window, link), kind, spec, route)?;
        let route = Route::Stage(Arc::clone(&stage.inlet));
        self.stages.push(Arc::new(stage));
        Ok(route)
    }
}

/// A pipeline that has been checked, and has yet to be built.
pub(super) struct Blueprint<I, O> {
    pub plan: Plan,
    wiring: Wiring<I, O>,
    schedules: Vec<RunningSchedule>,
    makers: Vec<MakeTask<I>>,
    /// How callers share an output, if they can.
    copy: Option<fn(&O) -> O>,
}

impl<I, O> Blueprint<I, O> {
    pub fn new(
        plan: Plan,
        wiring: Wiring<I, O>,
        schedules: Vec<(String, MakeTask<I>)>,
        copy: Option<fn(&O) -> O>,
    ) -> Result<Self, StartError> {
        let (names, makers): (Vec<_>, Vec<_>) = schedules.into_iter().unzip();
        let schedules = names
            .into_iter()
            .map(|name| RunningSchedule::new(name, &plan.config));
        let schedules = schedules.collect::<Result<Vec<_>, _>>()?;
        check_runtime()?;
        Ok(Self {
            plan,
            wiring,
            schedules,
            makers,
            copy,
        })
    }
}

pub(super) fn start<I: Send + 'static, O: Send + 'static>(
    Blueprint {
        plan,
        wiring,
        schedules,
        makers,
        copy,
    }: Blueprint<I, O>,
) -> Result<Running<I, O>, StartError> {
    let last = plan::stages(&plan.steps)
        .pop()
        .ok_or_else(|| no_stage(&plan))?;
    let capacity = plan.config.settings(&last.name).capacity();
    let (tx, rx) = (crate::channel("outputs").with_capacity(capacity)).build_exact_unlisted()?;
    if plan.discards_outputs {
        rx.close();
    }

    let (topology, edges) = (plan.topology(), edges(&plan.steps));
    let (nodes, is_counted) = (topology.inputs.len(), topology.counts_outputs);
    let first_id = match plan.links.iter().any(|it| it.takes_ids_from_zero()) {
        true => FIRST_LOCAL_ID,
        false => 0,
    };
    let pipeline = PipelineShared::new(topology, plan.config.task_limits(), first_id);
    let mut context = BuildContext {
        config: plan.config.clone(),
        pipeline: Arc::clone(&pipeline),
        window: plan.window,
        links: plan.links,
        unbuilt: nodes,
        names: Vec::new(),
        stages: Vec::new(),
    };
    let outputs = Route::Outputs(Arc::new(OutputQueue {
        node: context.node("outputs"),
        tx: (!plan.discards_outputs).then(|| tx.clone()),
        copy,
        is_counted,
    }));
    let first = wiring(&mut context, outputs)?;

    context.names.reverse();
    context.stages.reverse();
    let stages = context
        .stages
        .iter()
        .map(|it| Arc::clone(it.shared()))
        .collect();
    let input = Input::new(&pipeline, first);
    for (schedule, make) in schedules.iter().zip(makers) {
        pipeline.spawn_while_open(schedule.follow(input.weak(), make));
    }
    supervise(Arc::clone(&pipeline), context.stages, move || tx.close());
    Ok(Running {
        input,
        outputs: Outputs::new(rx),
        control: Control::new(
            pipeline,
            stages,
            context.names,
            edges,
            schedules,
            plan.config,
        ),
    })
}

/// Explains why a pipeline has no stage. A producer has none if its channel is in no store.
fn no_stage(plan: &Plan) -> StartError {
    let Some(stage) = plan.local_destination.clone() else {
        return StartError::NoStage;
    };
    let problem = "has transport = \"local\", so a pipeline that only sends to it would store \
        nothing; set the transport in its section of the config";
    StartError::Unworkable {
        stage,
        problem: problem.to_owned(),
    }
}

fn check_runtime() -> Result<(), StartError> {
    tokio::runtime::Handle::try_current().map_err(|_| StartError::NoRuntime)?;
    // tokio tells only by a panic, which in a worker would come when it held a task.
    catch_unwind(|| drop(tokio::time::sleep(Duration::ZERO))).map_err(|_| StartError::NoTimers)
}
