//! `dittoq submit`: a task on the server for each line of standard input.

use std::io::{self, IsTerminal};
use std::pin::pin;
use std::process::ExitCode;
use std::task::Poll;
use std::time::Duration;

use anyhow::Context;
use dittoq_nats::{OrderedSender, Sender};
use futures::channel::oneshot;
use futures::stream::{self, Stream, StreamExt};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::log::say;
use super::task::Task;
use super::{Target, count};
use crate::lines::{Line, LineError, Lines, Separator};
use crate::signals::Signals;

/// How many lines may await the server's word that they are stored.
const MOST_UNDER_WAY: usize = 1000;
/// How long after a signal they may. A full server can take minutes to store them.
const TIME_TO_DRAIN: Duration = Duration::from_secs(5);

/// Store each line of standard input as a task on a NATS server
///
/// It ends when the server has stored every line, in order, and does not wait for workers to run
/// them. If the server goes away or is full, it gives up once it has stored nothing for 30 seconds.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq submit fetch --server nats://queue:4222 < urls.txt
  find /shared -type f -print0 | dittoq submit -0 hash --config dittoq.toml

Exit status: 0 if every line was stored. Otherwise it says how far it got.")]
pub struct Args {
    #[command(flatten)]
    target: Target,

    /// Lines end with a NUL, as from `find -print0`
    #[arg(short = '0', long)]
    null: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let config = args.target.load()?;
    super::block_on(async {
        let sender = Sender::connect(&config, &args.target.place.channel).await?;
        submit(&sender, args.null).await
    })
}

async fn submit(sender: &Sender<Task>, null: bool) -> anyhow::Result<ExitCode> {
    let (mut signals, (stop, stopped)) = (Signals::listen()?, oneshot::channel::<()>());
    let mut submission = Submission {
        sender: sender.in_order(),
        batch: Vec::new(),
        last_line: 0,
        stored_before: 0,
    };
    let mut interruption = None;
    // The first signal ends the input, and gives the lines under way some time to be stored.
    let drain = async {
        interruption = Some(signals.next().await);
        drop(stop);
        _ = timeout(TIME_TO_DRAIN, signals.next()).await;
    };
    let outcome = tokio::select! {
        outcome = submission.store_all(read_input(null).take_until(stopped)) => outcome,
        () = drain => Ok(()),
    };
    if let Err(error) = outcome {
        anyhow::bail!("{error:#}; {}", submission.progress());
    }
    if let Some(signal) = interruption {
        say(&format!("interrupted; {}", submission.progress()));
        return Ok(signal.exit_code());
    }
    if io::stderr().is_terminal() {
        let tasks = submission.sender.stored();
        say(&format!("stored {}", count(tasks, "task")));
    }
    Ok(ExitCode::SUCCESS)
}

/// The sender, and which line each of its tasks came from.
struct Submission {
    sender: OrderedSender<Task>,
    /// The numbers of the lines that are being stored.
    batch: Vec<u64>,
    /// The last line that was stored before those, and how many tasks were.
    last_line: u64,
    stored_before: u64,
}

impl Submission {
    async fn store_all(
        &mut self,
        batches: impl Stream<Item = Vec<Result<Line, LineError>>>,
    ) -> anyhow::Result<()> {
        let mut batches = pin!(batches);
        while let Some(lines) = batches.next().await {
            self.last_line = self.batch.last().copied().unwrap_or(self.last_line);
            self.stored_before = self.sender.stored();
            self.batch.clear();
            // The lines before a bad one are stored, and none after it.
            let pushed = lines.into_iter().try_for_each(|line| {
                let Line { number, bytes } = line.context("standard input")?;
                (self.sender.push(&Task(bytes))).with_context(|| format!("line {number}"))?;
                self.batch.push(number);
                anyhow::Ok(())
            });
            let stored = self.sender.flush().await;
            stored.with_context(|| format!("line {}", self.batch[self.stored_of_batch()]))?;
            pushed?;
        }
        Ok(())
    }

    fn stored_of_batch(&self) -> usize {
        (self.sender.stored() - self.stored_before) as usize
    }

    /// How far every line is known to be stored, and whether a later one may be.
    fn progress(&self) -> String {
        let stored = &self.batch[..self.stored_of_batch()];
        let line = stored.last().unwrap_or(&self.last_line);
        let known = match self.sender.stored() {
            0 => "stored no task".to_owned(),
            tasks => format!("stored {}, up to line {line}", count(tasks, "task")),
        };
        match self.sender.is_exact() {
            true => known,
            false => format!("{known}, and perhaps some later ones"),
        }
    }
}

/// Gives all the lines that have been read since it was last asked.
fn read_input(null: bool) -> impl Stream<Item = Vec<Result<Line, LineError>>> {
    let separator = match null {
        true => Separator::Nul,
        false => Separator::Newline,
    };
    let (tx, mut rx) = mpsc::channel(MOST_UNDER_WAY);
    tokio::task::spawn_blocking(move || {
        _ = Lines::new(io::stdin().lock(), separator).try_for_each(|line| tx.blocking_send(line));
    });
    stream::poll_fn(move |cx| {
        let mut lines = Vec::new();
        let count = std::task::ready!(rx.poll_recv_many(cx, &mut lines, MOST_UNDER_WAY));
        Poll::Ready((count > 0).then_some(lines))
    })
}
