//! The time and memory of checking long histories, in the library and through `dittoq check`.

mod threads;

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Parser;
use dittoq_benches::{
    Binary, Cost, Rounds, Summary, Table, Targets, interleave, machine, output_path,
};
use dittoq_check::{Access, Model, Verdict, check, format};

const TARGET_SIZE: usize = 1_000_000;

/// Checks histories of 16 threads, and of a tenth as many operations, as queues and as stacks
#[derive(Debug, Parser)]
#[command(bin_name = "cargo bench --bench checker --")]
struct Arguments {
    /// The operations in the longer history
    #[arg(long, default_value_t = TARGET_SIZE as u32)]
    #[arg(value_parser = clap::value_parser!(u32).range(100_000..=20_000_000))]
    operations: u32,

    /// Picks the schedule of the threads
    #[arg(long, default_value_t = 1)]
    seed: u64,

    #[command(flatten)]
    rounds: Rounds,

    #[command(flatten)]
    binary: Binary,
}

struct Case {
    history: Vec<Access<u64>>,
    holds: bool,
}

/// The medians of a case.
struct Figures {
    library: f64,
    command: f64,
    mebibytes: f64,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let (dittoq, size) = (arguments.binary.path()?, arguments.operations as usize);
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
    for model in [Model::QUEUE, Model::STACK] {
        let cases = [(size / 10, true), (size, true), (size, false)].map(|(size, holds)| {
            let mut history = threads::history(model, size, arguments.seed);
            if !holds {
                threads::damage(&mut history);
            }
            Case { history, holds }
        });
        let figures = measure(model, &cases, &dittoq, arguments.rounds.rounds, &mut table)?;
        judge(model, &figures, size == TARGET_SIZE, &mut targets);
    }
    println!("{table}\n{targets}");
    table.save_csv("checker")?;
    targets.save_csv("checker-targets")?;
    Ok(())
}

fn measure(
    model: Model,
    cases: &[Case],
    dittoq: &Path,
    rounds: usize,
    table: &mut Table,
) -> Result<Vec<Figures>> {
    let mut files = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        let path = output_path(&format!("history-{index}.jsonl"))?;
        format::write(&case.history, File::create(&path)?)?;
        files.push((case, path));
    }
    let samples = interleave(rounds, &files, |(case, path)| {
        Ok((case.check(model)?, case.check_file(model, dittoq, path)?))
    })?;
    let mut figures = Vec::new();
    for ((case, path), samples) in files.iter().zip(samples) {
        fs::remove_file(path)?;
        let library = Summary::of(samples.iter().map(|it| it.0 * 1000.0));
        let command = Summary::of(samples.iter().map(|it| it.1.seconds * 1000.0));
        let mebibytes = Summary::of(samples.iter().map(|it| it.1.mebibytes));
        let verdict = if case.holds { "holds" } else { "violated" };
        let names = [model.name(), verdict].map(str::to_owned).into_iter();
        let costs = [library, command, mebibytes].map(|it| format!("{it:.0}"));
        table.row((names.chain(case.counts().map(|it| it.to_string()))).chain(costs));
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

impl Case {
    /// The seconds that the library takes to give the right verdict.
    fn check(&self, model: Model) -> Result<f64> {
        let started = Instant::now();
        let verdict = check(model, &self.history)?;
        let seconds = started.elapsed().as_secs_f64();
        let is_right = !matches!(verdict, Verdict::Undecided(_)) && verdict.holds() == self.holds;
        ensure!(is_right, "wrong verdict for the {model}: {verdict:?}");
        Ok(seconds)
    }

    fn check_file(&self, model: Model, dittoq: &Path, file: &Path) -> Result<Cost> {
        let mut command = Command::new(dittoq);
        command.args(["check", "--model", model.name()]).arg(file);
        let cost = Cost::of(command.stdout(Stdio::null()).spawn()?)?;
        let is_right = cost.status.code() == Some(i32::from(!self.holds));
        ensure!(is_right, "wrong verdict for the {model}: {}", cost.status);
        Ok(cost)
    }

    /// Operations, duplicates, empty answers and pending operations.
    fn counts(&self) -> [usize; 4] {
        let takes = self.history.iter().filter(|it| !it.is_put());
        let replies = Vec::from_iter(takes.filter_map(|it| it.reply().copied()));
        let values = Vec::from_iter(replies.iter().flatten());
        [
            self.history.len(),
            values.len() - values.iter().collect::<HashSet<_>>().len(),
            replies.len() - values.len(),
            self.history.iter().filter(|it| it.end().is_none()).count(),
        ]
    }
}
