//! `dittoq soak` stresses the strategies under a full audit, to check that they work on a machine.
//!
//! Each pair of a strategy and a recorder is a [`case`]. The case that has had the least time runs
//! the next [`round`]. A round opens one channel, and [`client`] threads make every kind of call on
//! it until it ends.

mod case;
mod client;
mod delivery_log;
mod round;

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use dittoq::audit::Recorder;
use indicatif::{FormattedDuration, HumanCount};

use crate::signals::{Signal, Signals};
use crate::strategy_options::{StrategyOptions, chosen, count_from, nonzero_duration};
use case::Case;
use round::{Failure, Outcome, RoundPlan};

/// The maximum time for which a round sends.
const MAX_ROUND_LENGTH: Duration = Duration::from_millis(200);

/// A round that lasts more than [`MAX_TICKS`] ticks is stuck. Counting ticks, rather than reading
/// the clock, keeps a suspended process from being reported as stuck.
const TICK: Duration = Duration::from_millis(100);
const MAX_TICKS: u32 = 1200;

/// The time between lines of progress, if there is no terminal to draw a bar on.
const PROGRESS_INTERVAL: Duration = Duration::from_secs(10);

/// Stress the strategies under a full audit, to check that they work on this machine
///
/// More threads than there are cores make every kind of send and receive call. They also cancel
/// calls, replace their handles and close channels midway. The audit checks each strategy against
/// its contract, and every task is checked to have arrived intact. Ctrl-C ends the test early, and
/// prints the results so far.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq soak
  dittoq soak --duration 8h --strategy set-array,work-stealing

Exit status: 0 if nothing was found, 1 for a violation, 2 for bad input.")]
pub struct Args {
    /// How long to run in total, such as 30s or 8h
    #[arg(short, long, default_value = "1m", value_parser = nonzero_duration)]
    duration: Duration,

    #[command(flatten)]
    strategy_options: StrategyOptions,

    /// Use only this recorder: counter or algorithm-w [default: both]
    #[arg(long = "recorder", value_name = "NAME", value_delimiter = ',')]
    recorders: Vec<Recorder>,

    /// The total number of sender and receiver threads [default: four for each core]
    #[arg(long, value_name = "N", value_parser = count_from(2))]
    threads: Option<usize>,

    /// The file in which to save the operations that prove a violation
    #[arg(long, value_name = "FILE", default_value = "witness.jsonl")]
    witness: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    check_witness_path(&args.witness)?;
    // A channel switches to plain stores only at high speed, which it never reaches under an audit.
    dittoq_core::array::use_plain_stores_at_any_speed();
    let threads = args.threads.unwrap_or(4 * crate::threads::cores());
    let recorders = chosen(Recorder::ALL, &args.recorders);
    let mut cases = Vec::new();
    for strategy in args.strategy_options.strategies() {
        cases.extend(recorders.iter().map(|&it| Case::new(strategy, it)));
    }

    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().build().context("cannot start tokio")?;
    let signal = runtime.block_on(soak(&args, threads, &mut cases));
    // A stuck round would never end, so this does not wait for it.
    runtime.shutdown_background();
    let signal = signal?;

    let (report, passed) = case::report(&cases, &args.witness);
    crate::stdout::print(report)?;
    Ok(match passed {
        true => signal.map_or(ExitCode::SUCCESS, Signal::exit_code),
        false => ExitCode::FAILURE,
    })
}

/// Refuses a path at which the witness cannot be saved, so that this is not discovered hours later.
fn check_witness_path(witness: &Path) -> anyhow::Result<()> {
    let name = witness.display();
    ensure!(!witness.is_dir(), "--witness {name}: this is a folder");
    let folder = witness.parent().filter(|it| !it.as_os_str().is_empty());
    ensure!(
        folder.is_none_or(Path::is_dir),
        "--witness {name}: its folder does not exist"
    );
    Ok(())
}

/// Runs rounds until the time is up and every case has had one, or until a failure or a signal.
async fn soak(args: &Args, threads: usize, cases: &mut [Case]) -> anyhow::Result<Option<Signal>> {
    let mut signals = Signals::listen()?;
    crate::stdout::print(format!(
        "Soaking for {} with {threads} threads on {} cores ({}).\n\n",
        humantime::format_duration(args.duration),
        crate::threads::cores(),
        std::env::consts::ARCH,
    ))?;
    let bar = args
        .strategy_options
        .progress_bar(args.duration.as_millis() as u64);
    let writes_lines = !args.strategy_options.no_progress && !io::stderr().is_terminal();
    let length = MAX_ROUND_LENGTH.min(args.duration / cases.len() as u32);
    let (started, mut next_line) = (Instant::now(), PROGRESS_INTERVAL);
    loop {
        let (elapsed, checked) = (started.elapsed(), HumanCount(case::checked(cases)));
        let case = cases.iter_mut().min_by_key(|case| case.time);
        let case = case.expect("choosing none chooses all");
        if elapsed >= args.duration && !case.time.is_zero() {
            return Ok(None);
        }
        let progress = format!("{checked} operations checked, now on {}", case.strategy);
        if writes_lines && elapsed >= next_line {
            next_line = elapsed + PROGRESS_INTERVAL;
            _ = writeln!(io::stderr(), "{} {progress}", FormattedDuration(elapsed));
        }
        bar.set_message(progress);
        bar.set_position(elapsed.as_millis() as u64);

        let plan = RoundPlan::random(case.strategy, case.recorder, threads, length);
        tokio::select! {
            outcome = run_round(plan) => case.add(plan, outcome?, started.elapsed() - elapsed),
            signal = signals.next() => return Ok(Some(signal)),
        }
        if case.has_failed() {
            return Ok(None);
        }
    }
}

/// Runs a round, and reports a failure if it panics or does not end.
async fn run_round(plan: RoundPlan) -> anyhow::Result<Outcome> {
    let mut round = tokio::task::spawn_blocking(move || plan.run());
    for _ in 0..MAX_TICKS {
        if let Ok(ended) = tokio::time::timeout(TICK, &mut round).await {
            return ended.unwrap_or_else(|panic| Ok(Failure::Other(panic.to_string()).into()));
        }
    }
    let waited = humantime::format_duration(TICK * MAX_TICKS);
    Ok(Failure::Other(format!("A call had not returned after {waited}.")).into())
}
