//! What an audit costs: throughput against the same channel with none, and memory.

mod audited;
mod memory;
mod throughput;

use std::time::Duration;

use clap::Parser;
use dittoq_benches::{Rounds, Targets, machine};

/// Measures audited channels against the same channels with no audit
#[derive(Debug, Parser)]
struct Options {
    /// Run only these sections [default: all]
    #[arg(value_enum)]
    sections: Vec<Section>,

    /// Make every run a quarter as long
    #[arg(long)]
    quick: bool,

    #[command(flatten)]
    rounds: Rounds,

    #[command(flatten)]
    child: memory::Child,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Section {
    Sample,
    Full,
    Memory,
}

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    if options.child.serve()? {
        return Ok(());
    }
    let runs = |section| options.sections.is_empty() || options.sections.contains(&section);
    let shrink = if options.quick { 4 } else { 1 };
    let (rounds, length) = (options.rounds.rounds, Duration::from_millis(600) / shrink);
    println!("{}", machine());
    println!("Medians of {rounds} interleaved runs of {length:?}, ± half their range\n");

    let mut targets = Targets::default();
    if runs(Section::Sample) {
        throughput::sample(rounds, length, &mut targets)?;
    }
    if runs(Section::Full) {
        throughput::full(rounds, length, &mut targets)?;
    }
    if runs(Section::Memory) {
        memory::measure(3_000_000 / u64::from(shrink), &mut targets)?;
    }
    println!("{targets}");
    println!("CSV: {}", targets.save_csv("audit/targets")?.display());
    Ok(())
}
