//! `dittoq bench`: which strategy is fastest on this machine, for one shape of load.

mod measure;
mod options;
mod ranking;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::ensure;
use dittoq::{Order, Strategy};

use crate::trial;
use measure::Bench;
use options::LoadOptions;
use ranking::Entry;

/// Find the fastest strategy on this machine, for a given shape of load
///
/// The strategies take turns, and each is ranked by its median in distinct tasks a second. The
/// config lines of the winner follow the table. Run it on a machine that is otherwise idle.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq bench --senders 1 --receivers 8 --work 5us
  dittoq bench --task-size 2000 --heap --order fifo --exact
  dittoq bench --threads --batch 32 --capacity unbounded")]
pub struct Args {
    #[command(flatten)]
    load: LoadOptions,

    /// Try only strategies that deliver in this order
    #[arg(long, ignore_case = true)]
    order: Option<Strict>,

    /// Try only strategies that never deliver a task twice
    #[arg(long)]
    exact: bool,

    #[command(flatten)]
    trial: trial::Options,

    /// About how long each run lasts
    #[arg(short, long, default_value = "200ms", value_parser = trial::some_time)]
    duration: Duration,

    /// How many runs each strategy has
    #[arg(long, value_name = "N", default_value_t = 5)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    rounds: u16,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Strict {
    /// Oldest first
    Fifo,
    /// Newest first
    Lifo,
}

impl Args {
    fn admits(&self, strategy: Strategy) -> bool {
        let order = self.order.map(|order| match order {
            Strict::Fifo => Order::Fifo,
            Strict::Lifo => Order::Lifo,
        });
        order.is_none_or(|order| order == strategy.order())
            && !(self.exact && strategy.may_duplicate())
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut strategies = args.trial.strategies();
    strategies.retain(|&strategy| args.admits(strategy));
    ensure!(
        !strategies.is_empty(),
        "--order and --exact rule out every strategy that --strategy names"
    );
    let bench = Bench::new(args.load, args.duration)?;
    let (load, cores, rounds) = (args.load, trial::cores(), usize::from(args.rounds));
    crate::stdout::print(format!(
        "{load}; {cores} cores.\nMedians of {rounds} runs, ± half their range.\n\n"
    ))?;

    let bar = args.trial.bar((strategies.len() * (rounds + 1)) as u64);
    let mut entries = Vec::new();
    for &strategy in &strategies {
        bar.set_message(format!("warming up {strategy}"));
        entries.push(Entry::new(strategy, bench.warm_up(strategy)?));
        bar.inc(1);
    }
    // Taking turns lets a drift in the machine's speed fall on all alike.
    for round in 0..rounds {
        for turn in 0..entries.len() {
            let entry = &mut entries[(round + turn) % strategies.len()];
            bar.set_message(format!(
                "round {} of {rounds}: {}",
                round + 1,
                entry.strategy
            ));
            entry.add(bench.measure(entry.strategy, entry.tasks)?);
            bar.inc(1);
        }
    }
    drop(bar);
    crate::stdout::print(ranking::report(entries, load.capacity))?;
    Ok(ExitCode::SUCCESS)
}
