//! The published experiments on multiplicity, stacks and snapshots, each to CSV and SVG.

mod effort;
mod multiplicity;
mod pinning;
mod race;
mod report;
mod snapshots;
mod stacks;
mod tuning;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};
use dittoq_benches::{Rounds, machine};

use effort::Effort;

/// Repeats the published experiments, and writes their figures and plots to target/bench/experiments/
#[derive(Debug, Parser)]
#[command(bin_name = "cargo bench --bench experiments --")]
struct Arguments {
    /// The experiments to run [default: all]
    names: Vec<Experiment>,

    /// Multiplies the size of every run. At 1, multiplicity has 1/64 of its published size, and the
    /// stack experiments have theirs
    #[arg(long, default_value_t = 1.0, value_parser = scale)]
    scale: f64,

    #[command(flatten)]
    rounds: Rounds,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Experiment {
    /// Set structures against their exact twins, on put-then-take pairs
    Multiplicity,
    /// Stacks under 20 threads, as the share of pushers varies; twice the rounds
    PushShare,
    /// Stacks under more and more threads, with fixed work for each
    ThreadCount,
    /// Stacks under more and more threads, which share fixed work
    FixedTotal,
    /// Stacks under more and more backoff, and with larger and larger elimination arrays
    Tuning,
    /// The cost of an update and of a scan, as components and updaters grow
    Snapshots,
}

fn scale(text: &str) -> Result<f64> {
    let scale = text.parse()?;
    ensure!(
        (0.001..=64.0).contains(&scale),
        "the scale must be from 0.001 to 64"
    );
    Ok(scale)
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let effort = Effort {
        scale: arguments.scale,
        rounds: arguments.rounds.rounds,
    };
    println!("{}; scale {}", machine(), effort.scale);
    let chosen = |name: &&Experiment| arguments.names.is_empty() || arguments.names.contains(name);
    for experiment in Experiment::value_variants().iter().filter(chosen) {
        match experiment {
            Experiment::Multiplicity => multiplicity::run(effort),
            Experiment::PushShare => stacks::push_share(effort),
            Experiment::ThreadCount => stacks::thread_count(effort),
            Experiment::FixedTotal => stacks::fixed_total(effort),
            Experiment::Tuning => tuning::run(effort),
            Experiment::Snapshots => snapshots::run(effort),
        }?;
    }
    Ok(())
}
