//! `dittoq submit`: a task on the server for each line of standard input.

use std::io::{self, IsTerminal};
use std::pin::pin;
use std::process::ExitCode;

use anyhow::Context;
use dittoq_nats::Sender;
use futures::channel::oneshot;
use futures::stream::{self, Stream, StreamExt};
use tokio::sync::mpsc;

use super::log::say;
use super::task::Task;
use super::{Target, count};
use crate::lines::{Line, LineError, Lines, Separator};
use crate::signals::Signals;

/// How many lines may await the server's word that they are stored.
const MOST_UNDER_WAY: usize = 256;

/// Store each line of standard input as a task on a NATS server
///
/// It ends when the server has stored every line, and does not wait for workers to run them. If
/// the server goes away, it tries for 30 seconds.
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
    let store = async |line: Result<Line, LineError>| {
        let Line { number, bytes } = line.context("standard input")?;
        let stored = sender.send(&Task(bytes)).await;
        stored.with_context(|| format!("line {number}"))?;
        anyhow::Ok(number)
    };
    let lines = read_input(null).take_until(stopped);
    let mut outcomes = pin!(lines.map(store).buffered(MOST_UNDER_WAY));

    let (mut stop, mut interruption) = (Some(stop), None);
    let mut progress = Progress::default();
    loop {
        tokio::select! {
            outcome = outcomes.next() => match outcome {
                Some(Ok(line)) => (progress.tasks, progress.line) = (progress.tasks + 1, line),
                // Nothing is read past a bad line.
                Some(Err(error)) if error.is::<LineError>() => {
                    anyhow::bail!("{error:#}; {}", progress.exactly())
                }
                Some(Err(error)) => anyhow::bail!("{error:#}; {}", progress.at_least()),
                None => break,
            },
            signal = signals.next() => {
                // The first signal ends the input, and lets the lines under way be stored.
                if stop.take().is_none() {
                    say(&format!("interrupted; {}", progress.at_least()));
                    return Ok(signal.exit_code());
                }
                interruption = Some(signal);
            }
        }
    }
    if let Some(signal) = interruption {
        say(&format!("interrupted; {}", progress.exactly()));
        return Ok(signal.exit_code());
    }
    if io::stderr().is_terminal() {
        say(&format!("stored {}", count(progress.tasks, "task")));
    }
    Ok(ExitCode::SUCCESS)
}

/// How far every line is known to be stored.
#[derive(Default)]
struct Progress {
    tasks: u64,
    line: u64,
}

impl Progress {
    fn exactly(&self) -> String {
        match self.tasks {
            0 => "stored no task".to_owned(),
            tasks => format!("stored {}, up to line {}", count(tasks, "task"), self.line),
        }
    }

    fn at_least(&self) -> String {
        format!("{}, and perhaps some later ones", self.exactly())
    }
}

fn read_input(null: bool) -> impl Stream<Item = Result<Line, LineError>> {
    let separator = match null {
        true => Separator::Nul,
        false => Separator::Newline,
    };
    let (tx, mut rx) = mpsc::channel(MOST_UNDER_WAY);
    tokio::task::spawn_blocking(move || {
        _ = Lines::new(io::stdin().lock(), separator).try_for_each(|line| tx.blocking_send(line));
    });
    stream::poll_fn(move |cx| rx.poll_recv(cx))
}
