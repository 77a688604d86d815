//! `dittoq run` runs a command for each line of standard input.
//!
//! [`input`] makes each line a [`job`], which runs in a stage of the [`chain`]. The job's output
//! becomes the input of the next stage, or is printed by [`output`]. Only then is the job recorded
//! in the [`journal`].

mod args;
mod chain;
mod dry_run;
mod ending;
mod halt;
mod input;
mod job;
mod job_factory;
mod joblog;
mod journal;
mod output;
mod plan;
mod progress;
mod state;

use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::bail;

use crate::admin::AdminPage;
use crate::command::{self, Children, ProcessContext};
use crate::console::Console;
use crate::exit_status::CLOSED_PIPE;
use crate::shutdown::Shutdown;
use crate::stdout::is_closed_pipe;
use crate::threads;
pub use args::Args;
use chain::Chain;
use ending::Ending;
use joblog::JobLog;
use journal::Journal;
use plan::Plan;
use state::SharedState;

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let plan = Plan::new(&args)?;
    command::raise_open_file_limit(plan.workers())?;
    let console = Console::new()?;
    for section in plan.config.unused_sections() {
        console.report(&format!(
            "no stage uses the section {section:?} of the config"
        ));
    }
    if let Some(path) = args.journal.as_ref().filter(|it| console.writes_to(it)) {
        let path = path.display();
        bail!("{path}: standard output or error goes here too; give --journal a file of its own");
    }
    (args.job_options).confirm_unexpanded(plan.templates(), !args.dry_run)?;
    let open = if args.dry_run {
        Journal::open_read_only
    } else {
        Journal::open
    };
    let journal = (args.journal.as_ref()).map(|path| open(path, &plan.header()));
    let journal = journal.transpose()?;
    if let Some(warning) = journal.as_ref().and_then(Journal::warning) {
        console.report(&warning);
    }
    if args.dry_run {
        if plan.stages.len() > 1 {
            console.report("these are the first stage's commands; its output decides the others");
        }
        return match dry_run::print_commands(&plan, journal.as_ref(), &console) {
            Err(error) if is_closed_pipe(&error) => Ok(CLOSED_PIPE.into()),
            printed => printed,
        };
    }

    let log = (args.joblog).map(|path| JobLog::open(&path, args.journal.as_deref()));
    // The progress bar would overwrite input that is being typed.
    let has_bar = !args.no_progress && io::stderr().is_terminal() && !io::stdin().is_terminal();
    let state = Arc::new(SharedState::new(console, journal, log.transpose()?));
    Children::scope(|children| threads::block_on(execute(plan, state, children, has_bar)))
}

async fn execute(
    plan: Plan,
    state: Arc<SharedState>,
    children: Arc<Children>,
    has_bar: bool,
) -> anyhow::Result<ExitCode> {
    let notify = state.console.notifier();
    let context = ProcessContext {
        children,
        shutdown: Shutdown::listen(Arc::clone(&notify))?,
        notify,
    };
    let exporter = dittoq::metrics::install(&plan.config)?;
    if let Some(address) = exporter.local_addr() {
        (state.console).report(&format!("serving metrics at http://{address}/metrics"));
    }
    let page = AdminPage::bind(&plan.config).await?;
    let (chain, errors) = Chain::start(plan, &state, &context, page)?;
    if has_bar {
        let state = Arc::clone(&state);
        threads::spawn("progress", move || state.progress.show(&state.console))?;
    }

    let ending = Ending::wait(chain, errors, &context.shutdown).await;
    let saved = state.sync().and(exporter.finish().map_err(Into::into));
    let ending = match (ending, saved) {
        (ending @ Ending::Error(_), _) | (ending, Ok(())) => ending,
        (_, Err(error)) => Ending::Error(error),
    };
    Ok(ending.report(&state, &context.shutdown).await)
}
