//! `dittoq bench` finds the fastest strategy on this machine, for the load that the user describes.

mod measure;
mod options;
mod ranking;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::ensure;
use dittoq::{Order, Strategy};

use crate::strategy_options::{StrategyOptions, nonzero_duration};
use crate::threads;
use measure::Bench;
use options::LoadOptions;
use ranking::Entry;

/// Find the fastest strategy on this machine, for the load that you describe
///
/// The strategies run in turn, and are ranked by their median rate in distinct tasks a second.
/// After the table come the config lines that select the fastest. Run this on a machine that is
/// otherwise idle.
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
    order: Option<StrictOrder>,

    /// Try only strategies that never deliver a task twice
    #[arg(long)]
    exact: bool,

    #[command(flatten)]
    strategy_options: StrategyOptions,

    /// About how long each measurement lasts
    #[arg(short, long, default_value = "200ms", value_parser = nonzero_duration)]
    duration: Duration,

    /// How many times each strategy is measured
    #[arg(long, value_name = "N", default_value_t = 5)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    rounds: u16,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum StrictOrder {
    /// Oldest first
    Fifo,
    /// Newest first
    Lifo,
}

impl Args {
    fn allows(&self, strategy: Strategy) -> bool {
        let order = self.order.map(|order| match order {
            StrictOrder::Fifo => Order::Fifo,
            StrictOrder::Lifo => Order::Lifo,
        });
        order.is_none_or(|order| order == strategy.order())
            && !(self.exact && strategy.may_duplicate())
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut strategies = args.strategy_options.strategies();
    strategies.retain(|&strategy| args.allows(strategy));
    ensure!(
        !strategies.is_empty(),
        "--order and --exact rule out every strategy that --strategy names"
    );
    let bench = Bench::new(args.load, args.duration)?;
    let (load, cores, rounds) = (args.load, threads::cores(), usize::from(args.rounds));
    crate::stdout::print(format!(
        "{load}; {cores} cores.\nMedians of {rounds} runs, ± half their range.\n\n"
    ))?;

    let bar = args
        .strategy_options
        .progress_bar((strategies.len() * (rounds + 1)) as u64);
    let mut entries = Vec::new();
    for &strategy in &strategies {
        bar.set_message(format!("warming up {strategy}"));
        entries.push(Entry::new(strategy, bench.warm_up(strategy)?));
        bar.inc(1);
    }
    // The strategies alternate, so that a drift in the machine's speed affects them all equally.
    for round in 0..rounds {
        for offset in 0..entries.len() {
            let entry = &mut entries[(round + offset) % strategies.len()];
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
