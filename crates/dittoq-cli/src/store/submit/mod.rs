//! `dittoq submit` stores a task for each line of standard input.

mod batches;
mod sender;
mod submission;

use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::task::Poll;
use std::time::Duration;

use dittoq::pipeline::backend::Feature;
use futures::channel::oneshot;
use futures::stream::{self, Stream, StreamExt};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::location::ChannelArgs;
use super::runtime::block_on;
use crate::lines::{Line, LineError, Lines, Separator};
use crate::signals::Signals;
use crate::stderr::report;
use crate::text::count;
use sender::Sender;
use submission::{Submission, SubmitOptions};

/// The maximum number of lines that wait for the store to acknowledge them.
const MAX_IN_FLIGHT: usize = 1000;
/// How long the lines in flight are still retried after a signal. A full server can take minutes to
/// store them.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(5);

/// Store each line of standard input as a task, in SQLite, PostgreSQL or NATS
///
/// The command ends when the store has every line, in order. It does not wait for workers to run
/// them. If the store is unreachable or locked, it gives up once it has stored nothing for 30
/// seconds.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq submit fetch < urls.txt
  echo ann@example.com | dittoq submit remind --delay 2h --ids --server postgres://db/jobs
  find /shared -type f -print0 | dittoq submit -0 hash --server nats://queue:4222

Exit status: 0 if every line was stored. Otherwise it says how far it got.")]
pub struct Args {
    #[command(flatten)]
    target: ChannelArgs,

    /// Read lines that end with a NUL, as `find -print0` writes them
    #[arg(short = '0', long)]
    null: bool,

    /// Delay each task for this long after it is stored, such as 30s or 2h
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_hyphen_values = true)]
    delay: Option<Duration>,

    /// The tasks' priority, from 0 to 255; tasks with a higher priority run first (not on NATS)
    #[arg(
        long,
        value_name = "N",
        default_value_t = 0,
        allow_negative_numbers = true
    )]
    priority: u8,

    /// Print the id of each task once it is stored, for `dittoq queue cancel` (not on NATS)
    #[arg(long)]
    ids: bool,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    humantime::parse_duration(text).map_err(|_| r#"expected a duration such as "30s" or "2h""#)
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (config, channel) = (args.target.load()?, &args.target.location.channel);
    let needs = [
        (args.priority > 0).then_some(("--priority", Feature::Priorities)),
        args.ids.then_some(("--ids", Feature::Status)),
    ];
    block_on(async {
        let sender = Sender::open(&config, channel, needs.into_iter().flatten()).await?;
        let options = SubmitOptions {
            delay: args.delay,
            priority: args.priority,
            prints_ids: args.ids,
        };
        let submission = Submission::new(sender, config.settings(channel), options);
        submit(submission, Separator::from_null_option(args.null)).await
    })
}

async fn submit(mut submission: Submission, separator: Separator) -> anyhow::Result<ExitCode> {
    let (mut signals, (stop, stopped)) = (Signals::listen()?, oneshot::channel::<()>());
    let (deadline, mut interruption) = (CancellationToken::new(), None);
    // The first signal ends the input, and gives the lines in flight some time to be stored.
    let drain = async {
        interruption = Some(signals.next().await);
        drop(stop);
        if timeout(DRAIN_TIMEOUT, signals.next()).await.is_err() {
            deadline.cancel();
            signals.next().await;
        }
    };
    let input = read_input(separator).take_until(stopped);
    let outcome = tokio::select! {
        outcome = submission.store_all(input, &deadline) => outcome,
        () = drain => Ok(()),
    };
    if let Err(error) = outcome {
        anyhow::bail!("{error:#}; {}", submission.progress());
    }
    if let Some(signal) = interruption {
        report(&format!("interrupted; {}", submission.progress()));
        return Ok(signal.exit_code());
    }
    if io::stderr().is_terminal() {
        let tasks = submission.stored();
        report(&format!("stored {}", count(tasks, "task")));
    }
    Ok(ExitCode::SUCCESS)
}

/// Reads standard input on a thread. Each item has the lines that were read since the previous
/// item.
fn read_input(separator: Separator) -> impl Stream<Item = Vec<Result<Line, LineError>>> {
    let (tx, mut rx) = mpsc::channel(MAX_IN_FLIGHT);
    tokio::task::spawn_blocking(move || {
        _ = Lines::new(io::stdin().lock(), separator).try_for_each(|line| tx.blocking_send(line));
    });
    stream::poll_fn(move |cx| {
        let mut lines = Vec::new();
        let count = std::task::ready!(rx.poll_recv_many(cx, &mut lines, MAX_IN_FLIGHT));
        Poll::Ready((count > 0).then_some(lines))
    })
}
