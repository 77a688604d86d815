//! Builds the stages of `dittoq run` into one pipeline.
//!
//! Between each two commands is a *splitter*: a stage that streams the lines of the first command's
//! output. It reads them from the output's buffer only as fast as the next stage takes them, so a
//! job can print more lines than fit in memory. The splitter is a separate stage so that only the
//! run that has committed passes its lines on.

use std::sync::Arc;
use std::time::Duration;

use dittoq::pipeline::{Control, Emitter, blocking};
use dittoq::{Config, Pipeline};
use dittoq_admin::Server;
use tokio::sync::mpsc;

use super::halt::Halt;
use super::input::{self, StageInput};
use super::job::{Job, JobOutput};
use super::output;
use super::plan::{Plan, Stage};
use super::state::SharedState;
use crate::admin::AdminPage;
use crate::command::{
    CommandHandler, Destination, HaltBarrier, LiveQueue, ProcessContext, Reporting, Runner,
};
use crate::overrides;
use crate::threads::spawn;

/// With `--keep-order`, how many jobs may finish behind a slow one before the workers wait for it.
const REORDER_WINDOW: usize = 1024;

/// The errors that occur in passing outputs on. The channel closes once every output has been
/// passed on.
pub type ErrorReceiver = mpsc::UnboundedReceiver<anyhow::Error>;

/// The work of a thread that runs beside the stages.
type ThreadBody = Box<dyn FnOnce(&SharedState) -> anyhow::Result<()> + Send>;

/// Sends a stage's errors to the [`ErrorReceiver`], without keeping that channel open.
#[derive(Clone)]
struct ErrorSender(mpsc::WeakUnboundedSender<anyhow::Error>);

impl ErrorSender {
    fn send(&self, error: anyhow::Error) {
        _ = self.0.upgrade().map(|it| it.send(error));
    }
}

#[derive(Debug)]
pub struct Chain {
    control: Control,
    _page: Server,
}

impl Chain {
    pub fn start(
        plan: Plan,
        state: &Arc<SharedState>,
        context: &ProcessContext,
        page: AdminPage,
    ) -> anyhow::Result<(Self, ErrorReceiver)> {
        let (sender, errors) = mpsc::unbounded_channel();
        let (config, splitters) = with_splitters(&plan)?;
        let error_sender = ErrorSender(sender.downgrade());
        let builder = Builder {
            state,
            context,
            page: &page,
            reporting: reporting(&plan, state, error_sender.clone())?,
            error_sender,
            keeps_order: plan.keeps_order,
        };
        let max_jobs = plan.stages.iter().map(|it| it.limits.jobs).max();
        let mut pipeline = Pipeline::new(&config);
        if plan.keeps_order {
            pipeline = pipeline.ordered(REORDER_WINDOW + max_jobs.unwrap_or_default());
        }
        let mut stages = plan.stages.into_iter();
        let first = stages.next().expect("a plan has a stage");
        let (first, add_first) = builder.command(first, splitters.is_empty());
        let mut pipeline = add_first(pipeline);
        for (index, (stage, splitter)) in stages.zip(&splitters).enumerate() {
            let (stage_input, add) = builder.command(stage, index + 1 == splitters.len());
            pipeline = add(builder.splitter(pipeline, splitter, stage_input));
        }
        let (input, outputs, control) = pipeline.start()?.split();
        let _page = page.serve("dittoq run", &control, |it| state.console.report(it));

        let (dead_letters, is_chain) = (control.dead_letters(), !splitters.is_empty());
        let spawn_thread = |name, work: ThreadBody| {
            let (state, sender) = (Arc::clone(state), sender.clone());
            spawn(name, move || _ = work(&state).map_err(|it| sender.send(it)))
        };
        spawn_thread(
            "outputs",
            Box::new(|state| output::print_outputs(state, outputs)),
        )?;
        let (halt, shutdown) = (plan.halt, context.shutdown.clone());
        spawn_thread(
            "failures",
            Box::new(move |state| {
                output::print_failures(state, dead_letters, is_chain, halt, &shutdown)
            }),
        )?;
        // This thread is never joined, since a read from standard input cannot be cancelled.
        let state = Arc::clone(state);
        spawn("input", move || {
            input::read_input(&state, plan.separator, &first, input)
        })?;
        Ok((Self { control, _page }, errors))
    }

    /// Ends the stages. Outputs that the last stage has committed are still printed.
    pub async fn stop(&self) {
        // The unfinished jobs are not in the journal, so the next `dittoq run` runs them.
        _ = self.control.shutdown(Duration::ZERO).await;
    }
}

/// Returns the reporting options of all stages. With live output, it starts the printing thread.
fn reporting(
    plan: &Plan,
    state: &SharedState,
    error_sender: ErrorSender,
) -> anyhow::Result<Reporting> {
    let mut reporting = Reporting {
        tags: plan.tags,
        halt_barrier: (plan.halt != Halt::Never).then(HaltBarrier::default),
        ..Reporting::default()
    };
    if plan.is_live {
        let console = Arc::clone(&state.console);
        let (queue, print) = LiveQueue::new(move |lines| console.print(lines));
        // Each run waits for its own lines, so nothing else waits for this thread.
        spawn("lines", move || {
            _ = print().map_err(|it| error_sender.send(it))
        })?;
        reporting.live = Some(queue);
    }
    Ok(reporting)
}

/// Returns the plan's config with a splitter between each two commands, and the splitters' names.
fn with_splitters(plan: &Plan) -> anyhow::Result<(Config, Vec<String>)> {
    let (mut config, mut names) = (plan.config.clone(), Vec::new());
    for stage in &plan.stages[..plan.stages.len() - 1] {
        let mut name = overrides::output_stage(&stage.name);
        while names.contains(&name) || plan.stages.iter().any(|it| it.name == name) {
            name = overrides::output_stage(&name);
        }
        config = overrides::set_sequential(config, &name)?;
        config = overrides::set_channel_keys(config, &name, &[("transport", "local")])?;
        names.push(name);
    }
    Ok((config, names))
}

type Jobs = Pipeline<Arc<Job>>;
type Outputs = Pipeline<Arc<Job>, JobOutput>;

struct Builder<'a> {
    state: &'a Arc<SharedState>,
    context: &'a ProcessContext,
    page: &'a AdminPage,
    reporting: Reporting,
    error_sender: ErrorSender,
    keeps_order: bool,
}

impl Builder<'_> {
    /// Returns the input of a command's stage, and a function that adds the stage to the pipeline.
    fn command(&self, stage: Stage, is_last: bool) -> (StageInput, impl FnOnce(Jobs) -> Outputs) {
        let template = stage.command.template.clone();
        let runner = Runner::new(stage.command, stage.limits, self.context.clone());
        let runner = runner.reporting(Reporting {
            is_passed_on: !is_last,
            ..self.reporting.clone()
        });
        self.page.add_command(&stage.name, &runner);
        let stage_input = StageInput {
            is_last,
            key_scheme: stage.key_scheme,
            template,
            order: self.keeps_order.then(|| Arc::clone(runner.backlog())),
            job_numbers: Default::default(),
        };
        let handler = CommandHandler {
            runner,
            destination: match is_last {
                true => Destination::Printed,
                false => Destination::NextStage,
            },
            has_stored_tasks: false,
            lines: self.page.lines.clone(),
        };
        let (state, error_sender) = (Arc::clone(self.state), self.error_sender.clone());
        let add = move |mut pipeline: Jobs| {
            if state.journal.is_some() {
                let record =
                    move |job: Arc<Job>| _ = state.record(&job).map_err(|it| error_sender.send(it));
                pipeline = pipeline.on_completion(record);
            }
            pipeline.stage(stage.name, handler)
        };
        (stage_input, add)
    }

    fn splitter(&self, pipeline: Outputs, name: &str, next: StageInput) -> Jobs {
        let (state, error_sender) = (Arc::clone(self.state), self.error_sender.clone());
        let split = move |output: JobOutput, mut out: Emitter<Arc<Job>>| {
            match input::split(&state, &output, &next, |job| out.send_blocking(job).is_ok()) {
                Ok(true) => return Ok(()),
                Ok(false) => {}
                Err(error) => error_sender.send(error),
            }
            Err("the run is stopping".into())
        };
        pipeline.stage_stream(name, blocking(split))
    }
}
