//! `dittoq queue` shows and changes what a store holds for a channel.

mod change;
mod pages;
mod show;

use std::process::ExitCode;

use dittoq::pipeline::backend::{Access, Scope};

use super::channel::Channel;
use super::dead_letters::owner_of_dead_letters;
use super::location::ChannelArgs;
use super::runtime::block_on;
use change::DeadLetterAction;

const EXAMPLES: &str = "Examples:
  dittoq queue status hash --server postgres://db/jobs
  dittoq queue take sums >> sums.txt
  dittoq queue pause hash; dittoq queue resume hash
  dittoq queue list hash --ids
  dittoq queue cancel hash 42
  dittoq queue failures hash --ids
  dittoq queue list hash.dead > failed.txt
  dittoq queue retry hash
  dittoq queue discard hash 17";

/// Show and manage the tasks, results and dead letters in a store
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Count the waiting tasks, the tasks that workers have taken, and the dead letters
    ///
    /// On SQLite and PostgreSQL it also counts the tasks that are scheduled for later, and says
    /// whether the channel is paused.
    #[command(after_help = EXAMPLES)]
    Status(ChannelArgs),

    /// Print each task that has not ended on a line of its own, without removing it
    ///
    /// To list the dead letters of a channel, give CHANNEL.dead as its name.
    #[command(after_help = EXAMPLES)]
    List {
        #[command(flatten)]
        lines: LineArgs,

        /// Start each line with the task's id and a tab
        #[arg(long)]
        ids: bool,
    },

    /// Print each task on a line of its own and remove it, until the channel is empty
    #[command(after_help = EXAMPLES)]
    Take(LineArgs),

    /// Print each dead letter with the reason that it failed
    #[command(after_help = EXAMPLES)]
    Failures {
        #[command(flatten)]
        target: ChannelArgs,

        /// Start each line with the dead letter's id and a tab
        #[arg(long)]
        ids: bool,
    },

    /// Move dead letters back to the channel, to run again
    #[command(after_help = EXAMPLES)]
    Retry {
        #[command(flatten)]
        target: ChannelArgs,

        /// The ids of the dead letters, as `failures --ids` shows them [default: all]
        #[arg(value_name = "ID")]
        ids: Vec<String>,
    },

    /// Remove dead letters permanently
    #[command(after_help = EXAMPLES)]
    #[command(override_usage = "dittoq queue discard [OPTIONS] <CHANNEL> <ID... | --all>")]
    Discard {
        #[command(flatten)]
        target: ChannelArgs,

        /// The ids of the dead letters, as `failures --ids` shows them
        #[arg(value_name = "ID", required_unless_present = "all")]
        ids: Vec<String>,

        /// Remove every dead letter of the channel
        #[arg(long, conflicts_with = "ids")]
        all: bool,
    },

    /// Remove tasks that have not ended, and terminate their running jobs (not on NATS)
    #[command(after_help = EXAMPLES)]
    Cancel {
        #[command(flatten)]
        target: ChannelArgs,

        /// The ids of the tasks, as `list --ids` or `dittoq submit --ids` shows them
        #[arg(value_name = "ID", required = true)]
        ids: Vec<String>,
    },

    /// Stop workers from taking tasks until `resume`; running jobs finish (not on NATS)
    #[command(after_help = EXAMPLES)]
    Pause(ChannelArgs),

    /// Let workers take tasks again after `pause`
    #[command(after_help = EXAMPLES)]
    Resume(ChannelArgs),
}

#[derive(Debug, clap::Args)]
struct LineArgs {
    #[command(flatten)]
    target: ChannelArgs,

    /// End each line with a NUL, for tasks that may hold a newline
    #[arg(short = '0', long)]
    null: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    use Action::{Cancel, Discard, Failures, List, Pause, Resume, Retry, Status, Take};

    let target = match &args.action {
        List { lines, .. } | Take(lines) => &lines.target,
        Status(target) | Pause(target) | Resume(target) => target,
        Failures { target, .. } | Retry { target, .. } => target,
        Discard { target, .. } | Cancel { target, .. } => target,
    };
    let (config, name) = (target.load()?, target.location.channel.as_str());
    let transport = config.settings(name).transport();
    let (name, scope) = match (&args.action, owner_of_dead_letters(name, transport)) {
        (List { .. }, Some(owner)) => (owner, Scope::Dead),
        _ => (name, Scope::Open),
    };
    block_on(async {
        let channel = &Channel::open(&config, transport, name, Access::Inspect).await?;
        match &args.action {
            Status(_) => show::status(channel).await?,
            List { lines, ids } => show::list(channel, scope, *ids, lines.null).await?,
            Take(lines) => return show::take(channel, config.clone(), lines.null).await,
            Failures { ids, .. } => show::failures(channel, *ids).await?,
            Retry { ids, .. } if ids.is_empty() => {
                change::all_dead_letters(channel, DeadLetterAction::Retry).await?
            }
            Retry { ids, .. } => {
                change::dead_letters(channel, ids, DeadLetterAction::Retry).await?
            }
            Discard { all: true, .. } => {
                change::all_dead_letters(channel, DeadLetterAction::Discard).await?
            }
            Discard { ids, .. } => {
                change::dead_letters(channel, ids, DeadLetterAction::Discard).await?
            }
            Cancel { ids, .. } => change::cancel(channel, ids).await?,
            Pause(_) => change::set_paused(channel, true).await?,
            Resume(_) => change::set_paused(channel, false).await?,
        }
        Ok(ExitCode::SUCCESS)
    })
}
