//! Short commands through `dittoq run`, against `xargs -P` and GNU parallel.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use dittoq_benches::{
    Binary, Cost, Rounds, Summary, Table, Targets, cores, interleave, machine, output_path,
};

const TARGET_LINES: u32 = 5000;

/// Runs `echo` once for each line of a list, and checks that every line was printed once
#[derive(Debug, Parser)]
#[command(bin_name = "cargo bench --bench commands --")]
struct Arguments {
    /// The contenders to run [default: all]
    names: Vec<Contender>,

    /// The commands in a run
    #[arg(long, default_value_t = TARGET_LINES, value_parser = clap::value_parser!(u32).range(1..))]
    lines: u32,

    /// How many run at once [default: the number of cores]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    jobs: Option<u16>,

    /// Measure the memory of `dittoq run` instead, on 1,000 lines and on --lines
    #[arg(long, conflicts_with = "names")]
    memory: bool,

    #[command(flatten)]
    rounds: Rounds,

    #[command(flatten)]
    binary: Binary,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Contender {
    /// dittoq run
    Dittoq,
    /// dittoq run with --keep-order and --journal
    Journal,
    /// xargs -n 1 -P, which does not keep outputs apart
    Xargs,
    /// GNU parallel
    Parallel,
}

struct Rig {
    dittoq: PathBuf,
    jobs: String,
    list: PathBuf,
    output: PathBuf,
    journal: PathBuf,
}

impl Rig {
    fn command(&self, contender: Contender) -> Command {
        let (program, options): (&Path, &[&str]) = match contender {
            Contender::Dittoq => (&self.dittoq, &["run"]),
            Contender::Journal => (&self.dittoq, &["run", "--keep-order", "--journal"]),
            Contender::Xargs => (Path::new("xargs"), &["-n", "1"]),
            Contender::Parallel => (Path::new("parallel"), &[]),
        };
        let mut command = Command::new(program);
        command.args(options);
        command.args((contender == Contender::Journal).then_some(&self.journal));
        command.arg(if contender == Contender::Xargs {
            "-P"
        } else {
            "-j"
        });
        // By its path, so that nobody searches for it, and no shell runs a built-in in its place.
        command.args([&self.jobs, "/bin/echo"]);
        // Cargo's folders there would slow the start of every command.
        command.env_remove("LD_LIBRARY_PATH");
        command
    }

    fn write_list(&self, lines: u32) -> Result<()> {
        let mut list = BufWriter::new(File::create(&self.list)?);
        (0..lines).try_for_each(|line| writeln!(list, "{line}"))?;
        Ok(list.flush()?)
    }

    /// Commands a second.
    fn race(&self, contender: Contender, lines: u32) -> Result<f64> {
        _ = fs::remove_file(&self.journal);
        let mut command = self.command(contender);
        command.stdin(File::open(&self.list)?);
        command.stdout(File::create(&self.output)?);
        let started = Instant::now();
        let status = command.status();
        let seconds = started.elapsed().as_secs_f64();
        let status = status.with_context(|| format!("cannot start {:?}", command.get_program()))?;
        ensure!(status.success(), "{contender:?} ended with {status}");

        let output = fs::read_to_string(&self.output)?;
        let mut printed: Vec<u32> = output.lines().map(str::parse).collect::<Result<_, _>>()?;
        printed.sort_unstable();
        let is_whole = printed.into_iter().eq(0..lines);
        ensure!(is_whole, "{contender:?} did not print each line once");
        Ok(f64::from(lines) / seconds)
    }

    fn weigh(&self, lines: u32) -> Result<Cost> {
        self.write_list(lines)?;
        let mut command = self.command(Contender::Dittoq);
        command.stdin(File::open(&self.list)?).stdout(Stdio::null());
        let cost = Cost::of(command.spawn()?)?;
        ensure!(cost.status.success(), "dittoq ended with {}", cost.status);
        Ok(cost)
    }
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let rig = Rig {
        dittoq: arguments.binary.path()?,
        jobs: arguments.jobs.map_or(cores(), usize::from).to_string(),
        list: output_path("commands/list")?,
        output: output_path("commands/output")?,
        journal: output_path("commands/journal")?,
    };
    println!("{}; {} jobs at once\n", machine(), rig.jobs);
    match arguments.memory {
        true => memory(&rig, arguments.lines),
        false => speed(&rig, &arguments),
    }
}

fn speed(rig: &Rig, arguments: &Arguments) -> Result<()> {
    let contenders = match &arguments.names[..] {
        [] => Contender::value_variants(),
        names => names,
    };
    rig.write_list(arguments.lines)?;
    let race = |contender: &Contender| rig.race(*contender, arguments.lines);
    let samples = interleave(arguments.rounds.rounds, contenders, race)?;
    let rates = Vec::from_iter(contenders.iter().zip(samples.into_iter().map(Summary::of)));

    let mut table = Table::new(["contender", "commands a second"]);
    for (contender, rate) in &rates {
        table.row([
            format!("{contender:?}").to_lowercase(),
            format!("{rate:.0}"),
        ]);
    }
    println!("{table}");
    table.save_csv("commands")?;

    let mut targets = Targets::default();
    let rate = |wanted| {
        rates
            .iter()
            .find(|it| *it.0 == wanted)
            .map(|it| it.1.median)
    };
    for (peer, measure, least) in [
        (Contender::Xargs, "dittoq run over xargs -P", 0.9),
        (Contender::Parallel, "dittoq run over GNU parallel", 3.0),
    ] {
        if let Some((ours, theirs)) = rate(Contender::Dittoq).zip(rate(peer)) {
            let (ratio, is_complete) = (ours / theirs, arguments.lines >= TARGET_LINES);
            let (target, figure) = (format!("≥ {least}×"), format!("{ratio:.2}×"));
            targets.judge(measure, &target, &figure, ratio >= least, is_complete);
        }
    }
    if !targets.is_empty() {
        println!("{targets}");
        targets.save_csv("commands-targets")?;
    }
    Ok(())
}

fn memory(rig: &Rig, lines: u32) -> Result<()> {
    let mut table = Table::new(["lines", "seconds", "peak MiB"]);
    for lines in [1000, lines] {
        let cost = rig.weigh(lines)?;
        let figures = [cost.seconds, cost.mebibytes].map(|it| format!("{it:.1}"));
        table.row([lines.to_string()].into_iter().chain(figures));
    }
    println!("{table}");
    table.save_csv("commands-memory").map(drop)
}
