//! dittoq's channels against their peers: throughput, wake-up latency, CPU and set-up time.
//!
//! `cargo bench --bench channels -- --help` lists the sections and filters. Memory is measured by
//! `--bench channel-memory`, whose counting allocator would slow these runs.

mod grid;
mod load;
mod making;
mod options;
mod report;
mod rig;
mod small;
mod targets;
mod throughput;
mod waiting;

use std::io::{IsTerminal, stderr};

use clap::Parser;
use dittoq_benches::{Targets, machine, output_path};

use grid::Section;
use options::Options;

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    let _metrics = rig::set_up("channels/metrics")?;
    let runtime = rig::runtime()?;
    let (rounds, length) = (options.rounds.rounds, options.length());
    println!("{}", machine());
    println!("Medians of {rounds} interleaved runs of {length:?}, ± half their range\n");

    let tables = options.tables();
    let total = tables.iter().map(Vec::len).sum::<usize>();
    let mut results = Vec::new();
    for cells in tables {
        let first = results.len();
        for cell in cells {
            progress(&format!("cell {} of {total}", results.len() + 1));
            results.push(throughput::measure(&runtime, cell, &options)?);
        }
        progress("");
        report::show(&results[first..])?;
        report::save_csv(&results)?;
    }

    report::plot_ratios(&results)?;

    let mut targets = Targets::default();
    targets::judge(&results, &mut targets);
    let mut measured = !results.is_empty();
    if options.runs(Section::Latency) {
        measured |= waiting::latency(&runtime, &options, &mut targets)?;
    }
    if options.runs(Section::Idle) {
        measured |= waiting::idle(&runtime, &options, &mut targets)?;
    }
    if options.runs(Section::Load) {
        measured |= load::cpu(&runtime, &options, &mut targets)?;
    }
    if options.runs(Section::Making) {
        making::time(&options, &mut targets)?;
        measured = true;
    }
    anyhow::ensure!(measured, "no cell passes every filter; see --help");
    if !targets.is_empty() {
        println!("Targets (means are geometric)\n\n{targets}");
        targets.save_csv("channels/targets")?;
    }
    println!("CSV and plots: {}", output_path("channels")?.display());
    Ok(())
}

/// Rewrites the terminal's last line. It is drawn between cells, so no thread ticks during a run.
fn progress(line: &str) {
    if stderr().is_terminal() {
        eprint!("\r{line:<24}\r");
    }
}
