//! The stages of a run: started, joined end to end, and stopped.
//!
//! Each is a pipeline of its own. A job can then print more lines than fit in memory, since they
//! are read back from its spool only as fast as the next stage takes them.

use std::sync::Arc;
use std::time::Duration;

use dittoq::Pipeline;
use dittoq::pipeline::Control;
use tokio::sync::mpsc;

use super::flow::{Entrance, Flow};
use super::plan::Plan;
use super::stage::CommandStage;
use crate::command::{Environment, Runner};
use crate::threads::spawn;

/// With `--keep-order`, how many jobs may finish behind a slow one before the workers wait for it.
const WINDOW: usize = 1024;

/// What has gone wrong in passing outputs on. It ends once they have all been passed on.
pub type Faults = mpsc::UnboundedReceiver<anyhow::Error>;

/// What a thread does beside the stages.
type Chore = Box<dyn FnOnce(&Flow) -> anyhow::Result<()> + Send>;

#[derive(Debug)]
pub struct Chain {
    controls: Vec<Control>,
}

impl Chain {
    pub fn start(
        plan: Plan,
        flow: &Arc<Flow>,
        environment: &Environment,
    ) -> anyhow::Result<(Self, Faults)> {
        let mut controls = Vec::new();
        let (report, faults) = mpsc::unbounded_channel();
        let watch = |name, work: Chore| {
            let (flow, report) = (Arc::clone(flow), report.clone());
            spawn(name, move || _ = work(&flow).map_err(|it| report.send(it)))
        };

        let (is_chain, mut next) = (plan.stages.len() > 1, None);
        for stage in plan.stages.into_iter().rev() {
            let mut pipeline = Pipeline::new(&plan.config);
            if plan.keeps_order {
                pipeline = pipeline.ordered(WINDOW + stage.limits.jobs);
            }
            let runner = Runner::new(stage.command, stage.limits, environment.clone());
            let order = plan.keeps_order.then(|| Arc::clone(runner.backlog()));
            let is_last = next.is_none();
            let pipeline = pipeline.stage(&stage.name, CommandStage { runner, is_last });
            let (input, outputs, control) = pipeline.start()?.split();
            let after = next.replace(Entrance {
                input,
                is_last,
                identity: stage.identity,
                order,
                derived: Default::default(),
            });
            let (dead, stage) = (control.dead_letters(), is_chain.then_some(stage.name));
            watch("outputs", Box::new(|flow| flow.deliver(outputs, after)))?;
            let list = move |flow: &Flow| flow.list_failures(dead, stage.as_deref());
            watch("failures", Box::new(list))?;
            controls.push(control);
        }

        // Nothing waits for this thread, since a read from standard input cannot be cancelled.
        let (flow, first) = (Arc::clone(flow), next.expect("a plan has a stage"));
        spawn("input", move || flow.read_input(plan.separator, first))?;
        Ok((Self { controls }, faults))
    }

    /// Ends the stages. Outputs that were committed are still passed on.
    pub async fn stop(&self) {
        // What is handed back is not in the journal, so the next run takes it up.
        let stops = self.controls.iter().map(|it| it.shutdown(Duration::ZERO));
        futures::future::join_all(stops).await;
    }
}
