//! The stages of a run: started, joined end to end, and stopped.
//!
//! Each is a pipeline of its own. A job can then print more lines than fit in memory, since they
//! are read back from its spool only as fast as the next stage takes them.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::Context;
use dittoq::Pipeline;
use dittoq::pipeline::Control;
use tokio::sync::{RwLockWriteGuard, mpsc};

use super::flow::{Entrance, Flow};
use super::plan::Plan;
use super::stage::{CommandStage, Gate};

/// With `--keep-order`, how many jobs may finish behind a slow one before the workers wait for it.
const WINDOW: usize = 1024;

/// What has gone wrong in passing outputs on. It ends once they have all been passed on.
pub type Faults = mpsc::UnboundedReceiver<anyhow::Error>;

/// What a thread does beside the stages.
type Chore = Box<dyn FnOnce(&Flow) -> anyhow::Result<()> + Send>;

#[derive(Debug)]
pub struct Chain {
    controls: Vec<Control>,
    gate: Arc<Gate>,
}

impl Chain {
    pub fn start(plan: Plan, flow: &Arc<Flow>) -> anyhow::Result<(Self, Faults)> {
        let (gate, mut controls) = (Arc::new(Gate::new(())), Vec::new());
        let (report, faults) = mpsc::unbounded_channel();
        let watch = |name, work: Chore| {
            let (flow, report) = (Arc::clone(flow), report.clone());
            spawn(name, move || _ = work(&flow).map_err(|it| report.send(it)))
        };

        let (is_chain, mut next) = (plan.stages.len() > 1, None);
        for (name, runner) in plan.stages.into_iter().rev() {
            let mut pipeline = Pipeline::new(&plan.config);
            if plan.keeps_order {
                pipeline = pipeline.ordered(WINDOW + plan.config.settings(&name).workers());
            }
            let (gate, is_last) = (Arc::clone(&gate), next.is_none());
            let stage = CommandStage {
                runner,
                gate,
                is_last,
            };
            let (input, outputs, control) = pipeline.stage(&name, stage).start()?.split();
            let (dead, stage) = (control.dead_letters(), is_chain.then_some(name));
            let after = next.replace(Entrance { input, is_last });
            watch("outputs", Box::new(|flow| flow.deliver(outputs, after)))?;
            let list = move |flow: &Flow| flow.list_failures(dead, stage.as_deref());
            watch("failures", Box::new(list))?;
            controls.push(control);
        }

        // Nothing waits for this thread, since a read from standard input cannot be cancelled.
        let (flow, first) = (Arc::clone(flow), next.expect("a plan has a stage"));
        spawn("input", move || flow.read_input(plan.separator, first))?;
        Ok((Self { controls, gate }, faults))
    }

    /// Keeps runs from starting, as long as this future or its result lives, and waits for the rest.
    pub async fn hold(&self) -> RwLockWriteGuard<'_, ()> {
        self.gate.write().await
    }

    /// Kills what is running. Outputs that were committed are still passed on.
    pub async fn stop(&self) {
        // What is handed back is not in the journal, so the next run takes it up.
        let stops = self.controls.iter().map(|it| it.shutdown(Duration::ZERO));
        futures::future::join_all(stops).await;
    }
}

pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> anyhow::Result<()> {
    let thread = thread::Builder::new().name(name.to_owned()).spawn(work);
    thread.map(drop).context("cannot start a thread")
}
