//! `dittoq worker` runs a command for each task in a store.
//!
//! The command is one stage. A second stage, local to this process, passes the command's output on.
//! So the output is passed on once, for the run that committed, and before the task completes.

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, ensure};
use dittoq::Config;
use dittoq::config::Transport;
use dittoq::pipeline::backend::Access;

use super::channel::{Channel, durable_pipeline};
use super::dead_letters::refuse_dead_letters;
use super::location::ChannelLocation;
use super::runtime::block_on;
use super::service::Service;
use super::task::Task;
use crate::admin::AdminPage;
use crate::command::{
    self, Children, Command, CommandHandler, Destination, Limits, Runner, Success,
};
use crate::job_options::JobOptions;
use crate::overrides::{self, set_channel_keys};
use crate::stderr::report;

/// Run a command for each task of a channel in SQLite, PostgreSQL or NATS
///
/// Any number of workers can share a channel: on one machine with SQLite, and on many machines with
/// a server. The command runs as it does in `dittoq run`. A task leaves the store once its output
/// is printed or stored, so the tasks of a worker that dies run again elsewhere. A task that fails
/// with no retry left is kept as a dead letter: see `dittoq queue`. Ctrl-C or SIGTERM lets the
/// running jobs finish. A second signal terminates them, and returns their tasks to the store.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq worker fetch --retries 3 -- curl -fsSO -- {}
  dittoq worker fetch --server postgres://db/jobs --hedge p95 -- curl -fsS -- {}
  dittoq worker hash --server nats://queue:4222 --output-to sums -- sha256sum -- {}
  dittoq worker hash --config dittoq.toml --until-empty -- sha256sum -- {} >> sums.txt

Exit status: 0 after SIGTERM, 1 if a job failed here with --until-empty, 2 for an error.")]
pub struct Args {
    #[command(flatten)]
    location: ChannelLocation,

    /// Store each line that a job prints as a task of this channel, once, instead of printing it
    #[arg(long, value_name = "CHANNEL")]
    output_to: Option<String>,

    /// Exit when every task has ended, here or in another worker, instead of waiting for more
    #[arg(long)]
    until_empty: bool,

    #[command(flatten)]
    job_options: JobOptions,

    /// The program and its arguments [default: `command` in the channel's config]
    #[arg(last = true, value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let channel = args.location.channel.as_str();
    let output_stage = overrides::output_stage(channel);
    let (config, limits) = configure(&args, &output_stage)?;
    let command = command(&args, &config)?;
    command::raise_open_file_limit(limits.jobs)?;
    args.job_options
        .confirm_unexpanded([&command.template], true)?;

    let work = async |children| {
        let exporter = dittoq::metrics::install(&config)?;
        if let Some(address) = exporter.local_addr() {
            report(&format!("serving metrics at http://{address}/metrics"));
        }
        let page = AdminPage::bind(&config).await?;
        let transport = config.settings(channel).transport();
        // NATS cannot count scheduled tasks, so no second connection is opened to it.
        if args.until_empty && transport != Transport::Nats {
            let open = Channel::open(&config, transport, channel, Access::Send).await?;
            open.report_scheduled_tasks().await?;
        }
        let service = Service::new(args.until_empty)?;
        let (printer, is_stored) = (service.printer.clone(), args.output_to.is_some());
        let handler = CommandHandler {
            runner: Runner::new(command, limits, service.context(children)),
            destination: match is_stored {
                true => Destination::Store,
                false => Destination::Printed,
            },
            has_stored_tasks: true,
            lines: None,
        };
        page.add_command(channel, &handler.runner);
        let pass_on = move |success: Arc<Success<Task>>| {
            printer.clone().write(move |console| {
                match is_stored {
                    true => console.print_stderr(&success.output)?,
                    false => console.print(&success.output)?,
                }
                let tasks = success.lines().map(|line| Ok(Task(line?.bytes)));
                tasks.collect::<anyhow::Result<Vec<_>>>()
            })
        };
        let mut pipeline = durable_pipeline(&config)
            .stage(channel, handler)
            .local(|it| it.stage_many(output_stage, pass_on));
        if let Some(next) = &args.output_to {
            pipeline = pipeline.outputs_to(next);
        }
        let status = service.run(pipeline, Some(page)).await?;
        exporter.finish()?;
        Ok(status)
    };
    Children::scope(|children| block_on(work(children)))
}

fn configure(args: &Args, output_stage: &str) -> anyhow::Result<(Config, Limits)> {
    let channel = &args.location.channel;
    let config = args.location.apply(args.job_options.load()?)?;
    refuse_dead_letters(channel, config.settings(channel).transport())?;
    let (config, limits) = args.job_options.apply(config, channel)?;
    let config = overrides::set_sequential(config, output_stage)?;
    // The small capacity keeps jobs from running far ahead of a slow reader, since their tasks stay
    // leased until the output is printed.
    let config = set_channel_keys(
        config,
        output_stage,
        &[("transport", "local"), ("capacity", "16")],
    )?;
    let Some(next) = &args.output_to else {
        return Ok((config, limits));
    };
    ensure!(
        next != channel && next != output_stage,
        "--output-to {next:?} is a channel that this worker reads; name another"
    );
    let config = args.location.add(config, next).context("--output-to")?;
    Ok((config, limits))
}

fn command(args: &Args, config: &Config) -> anyhow::Result<Command> {
    let channel = &args.location.channel;
    let mut words = args.command.clone();
    if words.is_empty() {
        let settings = config.settings(channel);
        let configured = settings.command().with_context(|| {
            format!(
                "no command to run; give one after --, as in \
                 `dittoq worker {channel} -- gzip {{}}`, or set `command` in the channel's config"
            )
        })?;
        words.extend(configured.iter().map(OsString::from));
    }
    let command = args.job_options.command(words, None)?;
    ensure!(
        command.template.program().is_some(),
        "the program's name has a placeholder in it, so a task would choose what runs; \
         name the program"
    );
    ensure!(
        !command.template.is_numbered(),
        "{{#}} has no meaning in a worker, since other workers and later runs would use the same \
         numbers; put a number in each line that you submit"
    );
    Ok(command)
}
