//! The time and memory of checking long histories, in the library and through `dittoq check`,
//! and the cost of recording them.

mod case;
mod recording;
mod threads;

use std::fs::{self, File};
use std::path::Path;

use anyhow::Result;
use clap::Parser;
use dittoq_benches::{Binary, Rounds, Summary, Table, Targets, interleave, machine, output_path};
use dittoq_check::{Model, format};

use case::{Case, MODELS};

const TARGET_SIZE: u32 = 1_000_000;

/// Checks histories of 16 threads, and of a tenth as many operations, as queues and as stacks
#[derive(Debug, Parser)]
#[command(bin_name = "cargo bench --bench checker --")]
struct Arguments {
    /// The operations in the longer history
    #[arg(long, default_value_t = TARGET_SIZE)]
    #[arg(value_parser = clap::value_parser!(u32).range(TARGET_SIZE as i64..=20_000_000))]
    operations: u32,

    /// Picks the schedule of the threads
    #[arg(long, default_value_t = 1)]
    seed: u64,

    /// Measure what recording a history costs, instead of checking one
    #[arg(long, conflicts_with_all = ["operations", "seed"])]
    recording: bool,

    #[command(flatten)]
    rounds: Rounds,

    #[command(flatten)]
    binary: Binary,

    /// Print the seconds that the library takes for this one of the cases
    #[arg(long, hide = true)]
    case: Option<usize>,
}

/// The medians of a case.
struct Figures {
    library: f64,
    command: f64,
    mebibytes: f64,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if arguments.recording {
        println!("{}\n", machine());
        return recording::run(arguments.rounds.rounds);
    }
    let cases = Case::all(arguments.operations as usize, arguments.seed);
    if let Some(index) = arguments.case {
        println!("{}", cases[index].time_here()?);
        return Ok(());
    }
    let dittoq = arguments.binary.path()?;
    println!("{}; {} threads\n", machine(), threads::THREADS);
    let mut table = Table::new([
        "model",
        "verdict",
        "operations",
        "duplicates",
        "empty",
        "pending",
        "library, ms",
        "command, ms",
        "command, MiB",
    ]);
    let mut targets = Targets::default();
    for (model, cases) in MODELS.into_iter().zip(cases.chunks(3)) {
        let figures = measure(cases, &dittoq, arguments.rounds.rounds, &mut table)?;
        let is_target_size = arguments.operations == TARGET_SIZE;
        judge(model, &figures, is_target_size, &mut targets);
    }
    println!("{table}\n{targets}");
    table.save_csv("checker")?;
    targets.save_csv("checker-targets")?;
    Ok(())
}

fn measure(
    cases: &[Case],
    dittoq: &Path,
    rounds: usize,
    table: &mut Table,
) -> Result<Vec<Figures>> {
    let mut files = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        let (path, history) = (
            output_path(&format!("history-{index}.jsonl"))?,
            case.history(),
        );
        format::write(&history, File::create(&path)?)?;
        files.push((case, path, case.describe(&history)));
    }
    let samples = interleave(rounds, &files, |(case, path, _)| {
        Ok((case.time_library()?, case.run_command(dittoq, path)?))
    })?;
    let mut figures = Vec::new();
    for ((_, path, description), samples) in files.into_iter().zip(samples) {
        fs::remove_file(path)?;
        let library = Summary::of(samples.iter().map(|it| it.0 * 1000.0));
        let command = Summary::of(samples.iter().map(|it| it.1.seconds * 1000.0));
        let mebibytes = Summary::of(samples.iter().map(|it| it.1.mebibytes));
        let costs = [library, command, mebibytes].map(|it| format!("{it:.0}"));
        table.row(description.into_iter().chain(costs));
        figures.push(Figures {
            library: library.median / 1000.0,
            command: command.median / 1000.0,
            mebibytes: mebibytes.median,
        });
    }
    Ok(figures)
}

fn judge(model: Model, figures: &[Figures], is_target_size: bool, targets: &mut Targets) {
    let [short, long, violated] = figures else {
        unreachable!("there are three cases");
    };
    let mut under = |measure: &str, limit: f64, unit: &str, figure: f64| {
        let (target, shown) = (format!("< {limit}{unit}"), format!("{figure:.1}{unit}"));
        let measure = format!("{}: {measure}", model.name());
        targets.judge(&measure, &target, &shown, figure < limit, true);
    };
    if is_target_size {
        let seconds = long.command.max(violated.command);
        let mebibytes = long.mebibytes.max(violated.mebibytes);
        under("a million operations from a file", 5.0, " s", seconds);
        under("memory for those", 1024.0, " MiB", mebibytes);
    }
    let growth = [long.library / short.library, long.command / short.command];
    under("ten times the operations, library", 15.0, "×", growth[0]);
    under("ten times the operations, command", 15.0, "×", growth[1]);
}
