//! dittoq's dispatcher against its peers: throughput, tail latency, extra work and memory.
//!
//! `cargo bench --bench dispatcher -- --help` lists the filters.

mod contender;
mod job;
mod memory;
mod report;

use anyhow::Context;
use clap::Parser;
use dittoq::Config;
use dittoq_benches::{Rounds, Targets, cores, interleave, machine, output_path};

use contender::Contender;
use job::{Job, Workload};
use report::Results;

#[derive(Parser)]
#[command(name = "dispatcher")]
struct Options {
    /// Run only these workloads, and leave out the memory unless it is asked for
    #[arg(long, value_delimiter = ',')]
    workload: Vec<Workload>,

    /// Run only these contenders
    #[arg(long, value_delimiter = ',')]
    contender: Vec<Contender>,

    /// Measure the memory, and leave out the workloads unless some are asked for
    #[arg(long)]
    memory: bool,

    /// A quarter of the tasks
    #[arg(long)]
    quick: bool,

    #[command(flatten)]
    rounds: Rounds,
}

/// Those that were `chosen`, or else all.
fn or_all<T: clap::ValueEnum>(chosen: &[T]) -> &[T] {
    match chosen {
        [] => T::value_variants(),
        chosen => chosen,
    }
}

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    let file = output_path("dispatcher/metrics.prom")?;
    let config = Config::default().with_setting("metrics.file", file.display())?;
    let _metrics = dittoq::metrics::install(&config)?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(cores())
        .enable_all()
        .build()
        .context("cannot start tokio")?;
    let (rounds, divisor) = (options.rounds.rounds, if options.quick { 4 } else { 1 });
    println!("{}", machine());
    println!("Medians of {rounds} interleaved runs, ± half their range\n");

    let mut targets = Targets::default();
    // First, since the peak that it reads is that of the whole process.
    if options.memory || options.workload.is_empty() {
        runtime.block_on(memory::measure(500_000 / divisor, &mut targets))?;
    }
    let workloads = match options.memory {
        true => &options.workload,
        false => or_all(&options.workload),
    };
    for &workload in workloads {
        let mut contenders = or_all(&options.contender).to_vec();
        contenders.retain(|it| *it != Contender::DittoqHedged || workload == Workload::Stragglers);
        let mut seed = 0;
        let runs = interleave(rounds, &contenders, |&contender| {
            // Within a round, the same tasks straggle for everybody.
            let round = seed / contenders.len() as u64;
            seed += 1;
            let job = Job::new(workload, contender.tasks(workload) / divisor, round);
            // Spawned, so that the sender shares the runtime's threads, as it does in a service.
            let run = runtime.block_on(runtime.spawn(contender.run(job)));
            (run?.and_then(|()| job.figures())).with_context(|| format!("{contender}, {workload}"))
        })?;
        let results = Results::new(workload, contenders, runs);
        results.show()?;
        results.judge(&mut targets);
    }

    if !targets.is_empty() {
        println!("Targets\n\n{targets}");
        targets.save_csv("dispatcher/targets")?;
    }
    println!("CSV: {}", output_path("dispatcher")?.display());
    Ok(())
}
