//! What priorities, partitions and delays cost, and how fair the turns of partitions are.
//!
//! `cargo bench --bench scheduling -- --help` lists the filters.

mod fairness;
mod loads;
mod overhead;

use anyhow::Context;
use clap::{Parser, ValueEnum};
use dittoq_benches::{Rounds, Summary, Table, Targets, cores, interleave, machine};
use tokio::runtime::Runtime;

use loads::Load;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// The awaiting pipeline with each feature, over the plain one
    Overhead,
    /// A small tenant beside a large one
    Fairness,
    /// Ten times the keys, and ten times the delayed tasks
    Scale,
}

#[derive(Parser)]
#[command(name = "scheduling")]
struct Options {
    /// Run only these parts
    #[arg(long, value_delimiter = ',', default_value = "overhead,fairness,scale")]
    part: Vec<Part>,

    #[command(flatten)]
    rounds: Rounds,
}

fn main() -> anyhow::Result<()> {
    let Options { part, rounds } = Options::parse();
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(cores()).enable_all().build();
    let (runtime, rounds) = (runtime.context("cannot start tokio")?, rounds.rounds);
    println!("{}", machine());
    println!("Medians of {rounds} interleaved runs, ± half their range\n");

    let mut targets = Targets::default();
    for part in part {
        match part {
            Part::Overhead => overhead::measure(&runtime, rounds, &mut targets)?,
            Part::Fairness => fairness::measure(&runtime, rounds, &mut targets)?,
            Part::Scale => measure_scale(&runtime, rounds, &mut targets)?,
        }
    }
    println!("Targets\n\n{targets}");
    targets.save_csv("scheduling/targets").map(drop)
}

/// The cost is the process's CPU time, since delayed tasks spend most of their time waiting.
fn measure_scale(runtime: &Runtime, rounds: usize, targets: &mut Targets) -> anyhow::Result<()> {
    let mut table = Table::new(["load", "how many", "ns of CPU a task"]);
    for load in Load::ALL {
        let costs = interleave(rounds, &loads::SIZES, |&size| {
            let start = cpu_time::ProcessTime::now();
            runtime.block_on(runtime.spawn(load.run(size, || ())))??;
            Ok(start.elapsed().as_nanos() as f64 / size as f64)
        })?;
        let costs = Vec::from_iter(costs.into_iter().map(Summary::of));
        for (size, cost) in loads::SIZES.iter().zip(&costs) {
            table.row([load.to_string(), size.to_string(), format!("{cost:.0}")]);
        }
        let ratio = costs[1].median / costs[0].median;
        let measure = format!("Cost of a task with ten times the {load}");
        targets.judge(
            &measure,
            "≤ 1.5×",
            &format!("{ratio:.2}×"),
            ratio <= 1.5,
            true,
        );
    }
    println!("All at once in one stage\n\n{table}");
    table.save_csv("scheduling/scale").map(drop)
}
