//! `dittoq soak`: strategies under stress and a full audit, to qualify a machine.
//!
//! Each strategy and recorder is a [`cell`]. The cell that has had the least time runs the next
//! [`episode`]: one channel from its birth to its end, used by [`actors`] in every way there is.

mod actors;
mod cell;
mod episode;
mod roll;

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use dittoq::audit::Recorder;
use indicatif::{FormattedDuration, HumanCount};

use crate::signals::{Signal, Signals};
use crate::trial;
use cell::{Cell, Fault};
use episode::{Outcome, Plan};

/// The longest that an episode sends.
const EPISODE: Duration = Duration::from_millis(200);

/// An episode that outlasts this many ticks is stuck. They are counted rather than timed, so that
/// a process that was suspended raises no alarm.
const TICK: Duration = Duration::from_millis(100);
const STUCK_AFTER: u32 = 1200;

/// The time between lines of progress, where there is no terminal to draw a bar on.
const LINE_EVERY: Duration = Duration::from_secs(10);

/// Stress strategies under a full audit, to qualify this machine
///
/// More threads than cores send and receive in every way there is, cancel calls, replace their
/// handles and close channels midway. The audit holds each strategy to its contract, and every
/// task is checked to have arrived whole. Ctrl-C ends it early, with the results so far.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq soak
  dittoq soak --duration 8h --strategy set-array,work-stealing

Exit status: 0 if nothing was found, 1 for a violation, 2 for bad input.")]
pub struct Args {
    /// How long to run in all, such as 30s or 8h
    #[arg(short, long, default_value = "1m", value_parser = trial::some_time)]
    duration: Duration,

    #[command(flatten)]
    trial: trial::Options,

    /// Use only this recorder: counter or algorithm-w [default: both]
    #[arg(long = "recorder", value_name = "NAME", value_delimiter = ',')]
    recorders: Vec<Recorder>,

    /// Senders and receivers together [default: four for each core]
    #[arg(long, value_name = "N", value_parser = trial::crowd(2))]
    threads: Option<usize>,

    /// Where to save the witness of a violation
    #[arg(long, value_name = "FILE", default_value = "witness.jsonl")]
    witness: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    check_place(&args.witness)?;
    // An audit slows a channel too much for it to reach that mode by itself.
    dittoq_core::array::use_plain_stores_at_any_speed();
    let threads = args.threads.unwrap_or(4 * trial::cores());
    let recorders = trial::chosen(Recorder::ALL, &args.recorders);
    let mut cells = Vec::new();
    for strategy in args.trial.strategies() {
        cells.extend(recorders.iter().map(|&it| Cell::new(strategy, it)));
    }

    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().build().context("cannot start tokio")?;
    let signal = runtime.block_on(soak(&args, threads, &mut cells));
    // A stuck episode cannot be waited for.
    runtime.shutdown_background();
    let signal = signal?;

    let (report, passed) = cell::report(&cells, &args.witness);
    crate::stdout::print(report)?;
    Ok(match passed {
        true => signal.map_or(ExitCode::SUCCESS, Signal::exit_code),
        false => ExitCode::FAILURE,
    })
}

/// A place that cannot take the witness is refused now, and not hours later.
fn check_place(witness: &Path) -> anyhow::Result<()> {
    let name = witness.display();
    ensure!(!witness.is_dir(), "--witness {name}: this is a folder");
    let folder = witness.parent().filter(|it| !it.as_os_str().is_empty());
    ensure!(
        folder.is_none_or(Path::is_dir),
        "--witness {name}: its folder does not exist"
    );
    Ok(())
}

/// Runs episodes until the time is up and every cell has had one, or until a fault or a signal.
async fn soak(args: &Args, threads: usize, cells: &mut [Cell]) -> anyhow::Result<Option<Signal>> {
    let mut signals = Signals::listen()?;
    crate::stdout::print(format!(
        "Soaking for {} with {threads} threads on {} cores ({}).\n\n",
        humantime::format_duration(args.duration),
        trial::cores(),
        std::env::consts::ARCH,
    ))?;
    let bar = args.trial.bar(args.duration.as_millis() as u64);
    let writes_lines = !args.trial.no_progress && !io::stderr().is_terminal();
    let length = EPISODE.min(args.duration / cells.len() as u32);
    let (started, mut next_line) = (Instant::now(), LINE_EVERY);
    loop {
        let (elapsed, checked) = (started.elapsed(), HumanCount(cell::checked(cells)));
        let cell = cells.iter_mut().min_by_key(|cell| cell.time);
        let cell = cell.expect("choosing none chooses all");
        if elapsed >= args.duration && !cell.time.is_zero() {
            return Ok(None);
        }
        let progress = format!("{checked} operations checked, now on {}", cell.strategy);
        if writes_lines && elapsed >= next_line {
            next_line = elapsed + LINE_EVERY;
            _ = writeln!(io::stderr(), "{} {progress}", FormattedDuration(elapsed));
        }
        bar.set_message(progress);
        bar.set_position(elapsed.as_millis() as u64);

        let plan = Plan::random(cell.strategy, cell.recorder, threads, length);
        tokio::select! {
            outcome = watch(plan) => cell.add(plan, outcome?, started.elapsed() - elapsed),
            signal = signals.next() => return Ok(Some(signal)),
        }
        if cell.has_failed() {
            return Ok(None);
        }
    }
}

/// Runs an episode, and gives up on one that never ends.
async fn watch(plan: Plan) -> anyhow::Result<Outcome> {
    let mut episode = tokio::task::spawn_blocking(move || plan.run());
    for _ in 0..STUCK_AFTER {
        if let Ok(ended) = tokio::time::timeout(TICK, &mut episode).await {
            return ended.unwrap_or_else(|panic| Ok(Fault::Other(panic.to_string()).into()));
        }
    }
    let waited = humantime::format_duration(TICK * STUCK_AFTER);
    Ok(Fault::Other(format!("A call had not returned after {waited}.")).into())
}
