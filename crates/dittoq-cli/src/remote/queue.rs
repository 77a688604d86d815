//! `dittoq queue`: what the server holds for a channel.

use std::io::{self, BufWriter, Write};
use std::pin::pin;
use std::process::ExitCode;

use anyhow::Context;
use dittoq_nats::{Pipeline, Stored, WorkQueue};
use futures::{Stream, TryStreamExt};

use super::log::say;
use super::serve::Service;
use super::task::Task;
use super::{Target, count};
use crate::policy::one_at_a_time;

const CANNOT_WRITE: &str = "cannot write to standard output";
const EXAMPLES: &str = "Examples:
  export DITTOQ__NATS__URL=nats://queue:4222
  dittoq queue status hash
  dittoq queue take sums >> sums.txt
  dittoq queue failures hash
  dittoq queue list hash.dead > failed.txt
  dittoq queue retry hash";

/// Look at the tasks, results and dead letters on a NATS server
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Count the tasks that wait, that workers have taken, and that are dead letters
    #[command(after_help = EXAMPLES)]
    Status(Target),

    /// Print the tasks that have not ended, a line each, and leave them there
    ///
    /// The dead letters of a channel are the tasks of CHANNEL.dead.
    #[command(after_help = EXAMPLES)]
    List(Listing),

    /// Print the tasks, a line each, and remove them, until none is left
    #[command(after_help = EXAMPLES)]
    Take(Listing),

    /// Print each dead letter with the reason for it
    #[command(after_help = EXAMPLES)]
    Failures(Target),

    /// Move the dead letters back to the channel, to run again
    #[command(after_help = EXAMPLES)]
    Retry(Target),
}

#[derive(Debug, clap::Args)]
struct Listing {
    #[command(flatten)]
    target: Target,

    /// End each line with a NUL, for tasks that may hold a newline
    #[arg(short = '0', long)]
    null: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    use Action::{Failures, List, Retry, Status, Take};

    let (List(Listing { target, .. })
    | Take(Listing { target, .. })
    | Status(target)
    | Failures(target)
    | Retry(target)) = &args.action;
    let (config, channel) = (target.load()?, &target.place.channel);
    super::block_on(async {
        let queue = WorkQueue::connect(&config, channel).await?;
        match args.action {
            Status(_) => {
                let it = queue.status().await?;
                let (waiting, taken, dead) = (it.waiting, it.taken, it.dead);
                crate::stdout::print(format!("waiting {waiting}\ntaken {taken}\ndead {dead}\n"))?;
            }
            List(Listing { null, .. }) => print(queue.tasks(), |it| line(it).ended(null)).await?,
            Take(Listing { null, .. }) => return take(config.clone(), channel, null).await,
            Failures(_) => print(queue.dead_letters(), failure).await?,
            Retry(_) => {
                let moved = count(queue.retry_dead_letters().await?, "dead letter");
                say(&format!("moved {moved} back to {channel:?}"));
            }
        }
        Ok(ExitCode::SUCCESS)
    })
}

async fn print(
    messages: impl Stream<Item = Result<Stored, dittoq_nats::Error>>,
    show: impl Fn(&Stored) -> Vec<u8>,
) -> anyhow::Result<()> {
    let (mut messages, mut out) = (pin!(messages), BufWriter::new(io::stdout()));
    while let Some(message) = messages.try_next().await? {
        out.write_all(&show(&message)).context(CANNOT_WRITE)?;
    }
    out.flush().context(CANNOT_WRITE)
}

/// A message that does not decode is shown whole.
fn line(message: &Stored) -> Task {
    (message.task()).unwrap_or_else(|_| Task(message.body().into()))
}

fn failure(letter: &Stored) -> Vec<u8> {
    let reason = match letter.failure() {
        Some(it) if it.attempts > 1 => format!("{} ({} attempts)", it.error, it.attempts),
        Some(it) => it.error.clone(),
        None => "no reason was kept".to_owned(),
    };
    // The worker has done this, unless the letter is another program's.
    let reason = reason.replace(char::is_control, " ");
    format!("{}: {reason}\n", line(letter)).into()
}

/// A task is acknowledged once its line is written.
async fn take(config: dittoq::Config, channel: &str, null: bool) -> anyhow::Result<ExitCode> {
    let (config, service) = (one_at_a_time(config, channel)?, Service::new(true)?);
    let printer = service.printer.clone();
    let pipeline = Pipeline::new(&config).stage(channel, move |task: Task| {
        printer.clone().write(move |_| {
            let mut out = io::stdout().lock();
            let written = out.write_all(&task.ended(null)).and_then(|()| out.flush());
            written.context(CANNOT_WRITE)
        })
    });
    service.run(pipeline).await
}
