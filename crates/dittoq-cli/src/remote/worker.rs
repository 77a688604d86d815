//! `dittoq worker`: a command for each task on the server.
//!
//! The command is one stage. A second, in this process, passes its output on: so that happens once,
//! for the run that committed, and before the task is acknowledged.

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context as _, ensure};
use dittoq::Config;
use dittoq::pipeline::{Context, Handler, TaskError, async_trait};
use dittoq_nats::Pipeline;

use super::serve::{FailedRun, Printer, Service};
use super::task::Task;
use super::{Place, log, set};
use crate::command::{self, Guard, Output, Runner};
use crate::lines::Lines;
use crate::policy::Policy;
use crate::run::separator_of;

/// With `--output-to`, the lines of a job's output are in memory until they are stored.
const MOST_OUTPUT_BYTES: u64 = 16 << 20;

/// Run a command for each task of a channel on a NATS server
///
/// Any number of workers, on any machines, share a channel. The command runs as in `dittoq run`.
/// Its task leaves the server once its output is printed or stored, so the tasks of a worker that
/// dies run again elsewhere. A task that fails for good is kept as a dead letter: see `dittoq
/// queue`. Ctrl-C or SIGTERM lets the running jobs finish, and a second one kills them and gives
/// their tasks back.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq worker fetch --server nats://queue:4222 --retries 3 -- curl -fsSO -- {}
  dittoq worker hash --config dittoq.toml --output-to sums -- sha256sum -- {}
  dittoq worker hash --config dittoq.toml --until-empty -- sha256sum -- {} >> sums.txt

Exit status: 0 after a clean stop, 1 if a job failed here with --until-empty, 2 for an error.")]
pub struct Args {
    #[command(flatten)]
    place: Place,

    /// Store each line that a job prints as a task of this channel, once, instead of printing it
    #[arg(long, value_name = "CHANNEL")]
    output_to: Option<String>,

    /// End when every task has ended, here or in another worker, instead of waiting for more
    #[arg(long)]
    until_empty: bool,

    #[command(flatten)]
    policy: Policy,

    /// The program and its arguments [default: `command` in the channel's config]
    #[arg(last = true, value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let channel = args.place.channel.as_str();
    let printing = format!("{channel}.output");
    let config = configure(&args, &printing)?;
    let job = Job {
        runner: runner(&args, &config)?,
        is_stored: args.output_to.is_some(),
    };
    command::allow_runs(config.settings(channel).workers())?;

    super::block_on(async {
        let exporter = dittoq::metrics::install(&config)?;
        if let Some(address) = exporter.local_addr() {
            log::say(&format!("serving metrics at http://{address}/metrics"));
        }
        let service = Service::new(args.until_empty)?;
        let (printer, is_stored) = (service.printer.clone(), job.is_stored);
        let pass_on = move |output: Arc<Output>| {
            printer.clone().write(move |console| match is_stored {
                true => (console.print_stderr(&output.stderr)).and_then(|()| lines_of(&output)),
                false => console.print(&output).map(|()| Vec::new()),
            })
        };
        let mut pipeline = Pipeline::new(&config)
            .stage(channel, job)
            .local(|it| it.stage_many(printing, pass_on));
        if let Some(next) = &args.output_to {
            pipeline = pipeline.outputs_to(next);
        }
        let status = service.run(pipeline).await?;
        exporter.finish()?;
        Ok(status)
    })
}

fn configure(args: &Args, printing: &str) -> anyhow::Result<Config> {
    let channel = &args.place.channel;
    let config = args.place.apply(args.policy.load()?)?;
    let config = Printer::prepare(args.policy.apply(config, channel)?, printing)?;
    // Jobs do not run far ahead of a slow reader, since their tasks are held meanwhile.
    let config = set(
        config,
        printing,
        &[("transport", "local"), ("capacity", "16")],
    )?;
    let Some(next) = &args.output_to else {
        return Ok(config);
    };
    ensure!(
        next != channel && next != printing,
        "--output-to {next:?} is a channel that this worker reads; name another"
    );
    set(config, next, &[("transport", "nats")]).context("--output-to")
}

fn runner(args: &Args, config: &Config) -> anyhow::Result<Runner> {
    let channel = &args.place.channel;
    let mut words = args.command.clone();
    if words.is_empty() {
        let settings = config.settings(channel);
        let configured = settings.command().with_context(|| {
            format!(
                "no command to run; give one after --, as in `dittoq worker {channel} -- gzip {{}}`, \
                 or set `command` in the channel's config"
            )
        })?;
        words.extend(configured.iter().map(OsString::from));
    }
    let runner = Runner::new(words, &Guard::start())?;
    ensure!(
        runner.template().program().is_some(),
        "the program's name has {{}} in it, so a task would choose what runs; name the program"
    );
    Ok(runner)
}

#[derive(Debug)]
struct Job {
    runner: Runner,
    is_stored: bool,
}

#[async_trait]
impl Handler<Task> for Job {
    type Output = Arc<Output>;

    async fn handle(&self, task: Task, _: Context<Task>) -> Result<Arc<Output>, TaskError> {
        let mut output = Output::default();
        if let Err(failure) = self.runner.run(&task.0, &mut output).await {
            let run = FailedRun { failure, output };
            return Err(match run.failure.is_permanent() {
                true => TaskError::permanent(run),
                false => run.into(),
            });
        }
        if self.is_stored {
            let bytes = output.stdout.len();
            if bytes > MOST_OUTPUT_BYTES {
                return Err(TaskError::permanent(format!(
                    "its output takes {bytes} bytes, and --output-to stores {MOST_OUTPUT_BYTES}"
                )));
            }
            separator_of(&output.stdout)?;
        }
        Ok(Arc::new(output))
    }
}

/// The job has checked that its output splits, so only the disk can fail this.
fn lines_of(output: &Output) -> anyhow::Result<Vec<Task>> {
    let separator = separator_of(&output.stdout).map_err(|it| anyhow::anyhow!("{it}"))?;
    let lines = Lines::new(output.stdout.reader(), separator);
    lines.map(|line| Ok(Task(line?.bytes))).collect()
}
