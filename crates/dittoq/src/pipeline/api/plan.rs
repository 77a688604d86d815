//! The shape of a pipeline, apart from its types: whether it can work, and how its nodes are joined.

use std::sync::Arc;

use super::error::StartError;
use super::options::StageOptions;
use crate::Config;
use crate::config::Transport;
use crate::pipeline::backend::{Backend, Feature};
use crate::pipeline::durable::{Link, Opener};
use crate::pipeline::runtime::repeats_runs;
use crate::pipeline::task::{Edge, Topology};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    /// Each task gives one output, alone or in a batch.
    Single,
    Many,
    Stream,
    Sink,
    Once,
}

#[derive(Debug)]
pub(super) struct StagePlan {
    pub name: Arc<str>,
    pub form: Form,
    pub options: StageOptions,
    pub has_batches: bool,
    pub has_key: bool,
    pub has_partitions: bool,
    pub has_callback: bool,
    /// It was added in the durable mode.
    pub has_codec: bool,
    pub has_key_text: bool,
    /// It stands for a channel that other programs work on.
    pub only_stores: bool,
}

#[derive(Debug)]
pub(super) enum Step {
    Stage(StagePlan),
    Branch([Vec<Step>; 2]),
    Fork([Vec<Step>; 2]),
}

pub(super) struct Plan {
    pub config: Config,
    pub steps: Vec<Step>,
    pub window: Option<usize>,
    pub discards_outputs: bool,
    /// The channel that `outputs_to` named, if that channel is in no store.
    pub local_destination: Option<String>,
    pub opener: Opener,
    /// The queues that it has opened.
    pub links: Vec<Arc<Link>>,
    /// The first one, which `start` reports.
    pub mistake: Option<StartError>,
}

/// The stages of `steps`, in the order in which they were written.
pub(super) fn stages(steps: &[Step]) -> Vec<&StagePlan> {
    let mut found = Vec::new();
    for step in steps {
        match step {
            Step::Stage(stage) => found.push(stage),
            Step::Branch(sides) | Step::Fork(sides) => {
                found.extend(sides.iter().flat_map(|it| stages(it)))
            }
        }
    }
    found
}

impl Plan {
    pub fn new(config: &Config) -> Self {
        Self {
            config: config.clone(),
            steps: Vec::new(),
            window: None,
            discards_outputs: false,
            local_destination: None,
            opener: Opener::default(),
            links: Vec::new(),
            mistake: None,
        }
    }

    pub fn check(&mut self, holds: bool, mistake: impl FnOnce() -> StartError) {
        if !holds {
            self.mistake.get_or_insert_with(mistake);
        }
    }

    pub fn add_backend(&mut self, backend: Box<dyn Backend>) {
        let transport = backend.transport();
        let is_new = self.opener.backend(transport).is_none();
        self.check(is_new, || StartError::SameBackend(transport));
        self.opener.backends.push(backend);
    }

    /// Opens the queue of each stage that is in a store, and refuses what that store cannot do.
    pub async fn open_stores(&mut self) -> Result<(), StartError> {
        for stage in stages(&self.steps) {
            if self.config.settings(&stage.name).transport() == Transport::Local {
                continue;
            }
            let link = self
                .opener
                .link(&self.config, &stage.name, !stage.only_stores)
                .await?;
            if stage.has_partitions {
                link.require(Feature::Partitions, "`partition_by`")?;
            }
            self.links.push(Arc::new(link));
        }
        Ok(())
    }

    /// Lays the config over the stages' options, and refuses a pipeline that cannot work.
    pub fn finish(mut self, copies_outputs: bool) -> Result<Self, StartError> {
        if let Some(mistake) = self.mistake.take() {
            return Err(mistake);
        }
        let stages = stages(&self.steps);
        for (index, stage) in stages.iter().enumerate() {
            if stages[..index].iter().any(|it| it.name == stage.name) {
                return Err(StartError::SameName(stage.name.to_string()));
            }
            self.config = (self.config).with_stage_defaults(&stage.name, &stage.options.keys)?;
            if stage.has_key && !copies_outputs {
                return Err(stage.refusal(
                    "has a key, so callers may share an output, which `start_exact` cannot copy; \
                     put the output in an `Arc`, and use `start`",
                ));
            }
        }
        self.check_steps(&self.steps, false)?;
        self.discards_outputs |= ends_in_sinks(&self.steps);
        Ok(self)
    }

    fn check_steps(&self, steps: &[Step], is_in_fork: bool) -> Result<(), StartError> {
        for step in steps {
            let (method, sides) = match step {
                Step::Stage(stage) => {
                    self.check_stage(stage, is_in_fork)?;
                    continue;
                }
                Step::Branch(sides) => ("branch", sides),
                Step::Fork(sides) => ("fork", sides),
            };
            let first = stages(std::slice::from_ref(step)).into_iter().next();
            let first = first.ok_or(StartError::EmptySides(method))?;
            if self.window.is_some() {
                return Err(first.refusal(&format!(
                    "is on a side of a `{method}`, and `ordered` cannot keep order across its two \
                     sides; do the work of both in one stage, or leave out `ordered`"
                )));
            }
            for side in sides {
                self.check_steps(side, is_in_fork || matches!(step, Step::Fork(_)))?;
            }
        }
        Ok(())
    }

    fn check_stage(&self, stage: &StagePlan, is_in_fork: bool) -> Result<(), StartError> {
        let settings = self.config.settings(&stage.name);
        let is_remote = settings.transport() != Transport::Local;
        if let Some((fault, cure)) = stage.unjoinable(is_remote).filter(|_| is_in_fork) {
            let problem = format!("{fault}, so the `fork` around it cannot be joined; {cure}");
            return Err(stage.refusal(&problem));
        }
        // A sender may share its config with the workers of its channel.
        if !stage.has_partitions && !stage.only_stores {
            self.config.refuse_partition_keys(&stage.name)?;
        } else if let Some(problem) = self.unpartitionable(stage, is_remote) {
            return Err(stage.refusal(&format!("has partitions, {problem}")));
        } else if is_remote {
            self.config.refuse_partition_capacity(&stage.name)?;
        }
        let name = || stage.name.to_string();
        match (stage.form, repeats_runs(&settings)) {
            (Form::Once, Some(problem)) => Err(stage.refusal(&problem)),
            (Form::Once, None) if is_remote => Err(stage.refusal(
                "was added with `stage_once`, and a store may lease a task twice; \
                 set its transport to \"local\"",
            )),
            (Form::Stream, _) if stage.has_key => Err(stage.refusal(
                "streams its outputs, so a task that its key joins to another would miss some; \
                 use `stage_many`, or give the key to an earlier stage",
            )),
            _ if is_remote && !stage.has_codec => Err(StartError::NoTransport(name())),
            _ if is_remote && self.opener.backend(settings.transport()).is_none() => {
                Err(stage.refusal(&without_backend(settings.transport())))
            }
            _ if is_remote && self.window.is_some() => Err(StartError::OrderedRemote(name())),
            _ => Ok(()),
        }
    }

    /// Why a stage cannot have partitions, and the cure.
    fn unpartitionable(&self, stage: &StagePlan, is_remote: bool) -> Option<&'static str> {
        if !stage.has_partitions {
            None
        } else if stage.has_batches {
            Some(
                "and a batch would mix their tasks; give `partition_by` to a stage before or after it",
            )
        } else if is_remote && !stage.has_key_text {
            Some(
                "whose keys cannot be stored; call the `partition_by` of `Pipeline::durable`, on SQLite or PostgreSQL, or set its transport to \"local\"",
            )
        } else if self.window.is_some() {
            Some(
                "which `ordered` would make wait for each other; leave out `ordered`, and set partition_workers = 1 for order within a key",
            )
        } else {
            None
        }
    }

    /// Nodes are numbered in the order in which they were written: a branch or a fork before its
    /// sides, and a fork's join after them. The ids of stored messages depend on these numbers.
    pub fn topology(&self) -> Topology {
        let mut inputs = Vec::new();
        let ends = connect(&self.steps, vec![Edge::Input], &mut inputs);
        inputs.push(ends);
        let has_callbacks = stages(&self.steps).iter().any(|it| it.has_callback);
        Topology {
            inputs,
            counts_outputs: !self.discards_outputs || has_callbacks,
        }
    }
}

impl StagePlan {
    fn refusal(&self, problem: &str) -> StartError {
        StartError::Unworkable {
            stage: self.name.to_string(),
            problem: problem.to_owned(),
        }
    }

    /// Why this stage cannot be on a side of a fork, and the cure.
    fn unjoinable(&self, is_remote: bool) -> Option<(&'static str, &'static str)> {
        match self.form {
            Form::Many | Form::Stream => Some((
                "may give no output or many for a task",
                "use `stage` and give a `Vec`, or move the stage after the fork",
            )),
            _ if self.has_key => Some((
                "has a key, which keeps tasks out",
                "give the key to a stage before the fork",
            )),
            _ if self.has_callback => Some((
                "has an `on_completion`, and its tasks are only halves",
                "give that to a stage before the fork",
            )),
            _ if is_remote => Some((
                "is in a store, where its tasks may end in another process",
                "set its transport to \"local\"",
            )),
            _ => None,
        }
    }
}

/// What is wrong with a stage whose `transport` has no backend, and the cure.
fn without_backend(transport: Transport) -> String {
    let backend = match transport {
        Transport::Sqlite => "dittoq_sqlite::Sqlite",
        Transport::Postgres => "dittoq_postgres::Postgres",
        Transport::Nats => "dittoq_nats::Nats",
        _ => "..",
    };
    let transport = transport.name();
    format!("has transport = {transport:?}; add `.backend({backend})` to the pipeline")
}

/// Adds the nodes of `steps`, of which the first takes `edges`, and gives the edges that leave them.
fn connect(steps: &[Step], mut edges: Vec<Edge>, inputs: &mut Vec<Vec<Edge>>) -> Vec<Edge> {
    for step in steps {
        let node = inputs.len();
        inputs.push(edges);
        let mut side = |steps, edge| connect(steps, vec![edge], inputs);
        edges = match step {
            Step::Stage(_) => vec![Edge::From(node)],
            Step::Branch([first, second]) => [
                side(first, Edge::From(node)),
                side(second, Edge::DivertedFrom(node)),
            ]
            .concat(),
            Step::Fork([first, second]) => {
                let halves = [
                    side(first, Edge::From(node)),
                    side(second, Edge::From(node)),
                ];
                inputs.push(halves.concat());
                vec![Edge::From(inputs.len() - 1)]
            }
        };
    }
    edges
}

/// Whether every way through `steps` ends in a stage that is run only for its effects.
fn ends_in_sinks(steps: &[Step]) -> bool {
    match steps.last() {
        Some(Step::Stage(stage)) => stage.form == Form::Sink,
        Some(Step::Branch(sides) | Step::Fork(sides)) => sides.iter().all(|it| ends_in_sinks(it)),
        None => false,
    }
}
