//! dittoq's dispatcher against its peers: throughput, tail latency, extra work and memory.
//!
//! `cargo bench --bench dispatcher -- --help` lists the filters.

mod awaiting;
mod contender;
mod job;
mod memory;
mod report;

use anyhow::Context;
use clap::{Parser, ValueEnum};
use dittoq::Config;
use dittoq_benches::{Rounds, Targets, cores, interleave, machine, output_path};

use awaiting::{Side, Variant};
use contender::Contender;
use job::{Job, Workload};
use report::Results;

#[derive(Parser)]
#[command(name = "dispatcher")]
struct Options {
    /// Run these variants of the awaiting pipeline [default: all, unless another part is chosen]
    #[arg(long, value_delimiter = ',')]
    awaiting: Vec<Variant>,

    /// Run these workloads of one stage [default: all, unless another part is chosen]
    #[arg(long, value_delimiter = ',')]
    workload: Vec<Workload>,

    /// Run only these contenders
    #[arg(long, value_delimiter = ',')]
    contender: Vec<Contender>,

    /// Measure the memory [default: yes, unless another part is chosen]
    #[arg(long)]
    memory: bool,

    /// A quarter of the tasks
    #[arg(long)]
    quick: bool,

    #[command(flatten)]
    rounds: Rounds,
}

impl Options {
    /// Chooses everything of which nothing was chosen.
    fn with_defaults(mut self) -> Self {
        if self.awaiting.is_empty() && self.workload.is_empty() && !self.memory {
            self.awaiting = Variant::value_variants().to_vec();
            self.workload = Workload::value_variants().to_vec();
            self.memory = true;
        }
        if self.contender.is_empty() {
            self.contender = Contender::value_variants().to_vec();
        }
        self
    }
}

fn main() -> anyhow::Result<()> {
    let options = Options::parse().with_defaults();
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
    if options.memory {
        runtime.block_on(memory::measure(500_000 / divisor, &mut targets))?;
    }
    for &workload in &options.workload {
        let mut contenders = options.contender.clone();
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
    if !options.awaiting.is_empty() {
        let sides = [
            (Contender::Dittoq, Side::Dittoq),
            (Contender::Pool, Side::Pools),
        ];
        let sides = sides.iter().filter(|it| options.contender.contains(&it.0));
        let plan = awaiting::Plan {
            variants: &options.awaiting,
            sides: &Vec::from_iter(sides.map(|it| it.1)),
            tasks: 500_000 / divisor,
            rounds,
        };
        awaiting::measure(&runtime, &plan, &mut targets)?;
    }

    if !targets.is_empty() {
        println!("Targets\n\n{targets}");
        targets.save_csv("dispatcher/targets")?;
    }
    println!("CSV: {}", output_path("dispatcher")?.display());
    Ok(())
}
