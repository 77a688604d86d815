//! Small tasks through a JetStream work queue: dittoq against a bare async-nats pull loop, and what
//! a task costs the worker and the server.
//!
//! Every run has a new nats-server from `PATH`, with its queue filled beforehand.

mod contender;
mod meter;

use anyhow::Result;
use clap::Parser;
use dittoq_benches::{Rounds, Summary, Table, Targets, interleave, machine};

use contender::{Contender, Run};
use meter::Cost;

const TARGET: f64 = 0.8;
/// The first of each has the default settings.
const OURS: [Contender; 2] = [Contender::Stage(None), Contender::Stage(Some(8192))];
const PEERS: [Contender; 3] = [
    Contender::Bare(200),
    Contender::Bare(1024),
    Contender::Bare(8192),
];

/// Measures small tasks over NATS JetStream
#[derive(Debug, Parser)]
struct Args {
    #[command(flatten)]
    rounds: Rounds,

    /// Tasks in each run
    #[arg(long, default_value_t = 50_000, value_parser = clap::value_parser!(u64).range(1..))]
    tasks: u64,

    /// Only the contenders that the target compares
    #[arg(long)]
    quick: bool,

    /// Run only the contenders with this in their name
    filter: Option<String>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let tasks = args.tasks;
    let mut contenders = Vec::from_iter(OURS.into_iter().chain(PEERS));
    if !args.quick {
        // A capacity of 1 has the small pulls of a worker whose tasks are slow.
        contenders.extend([None, Some(1)].map(Contender::StageWithOutput));
    }
    let filter = args.filter.as_deref().unwrap_or_default();
    contenders.retain(|it| it.to_string().contains(filter));
    anyhow::ensure!(
        !contenders.is_empty(),
        "no contender has {filter:?} in its name"
    );
    println!("{}; {tasks} tasks a run\n", machine());
    let _exporter = dittoq::metrics::install(&dittoq::Config::default())?;
    let runs = interleave(args.rounds.rounds, &contenders, |it| it.run(tasks))?;

    let mut table = Table::new([
        "contender",
        "tasks a second",
        "duplicates, %",
        "client CPU, µs a task",
        "server CPU, µs a task",
    ]);
    let mut row = |name: String, costs: Vec<Cost>, duplicates: u64| {
        let of = |figure: fn(&Cost) -> f64| Summary::of(costs.iter().map(figure));
        let rate = of(|it| it.tasks_a_second);
        let share = 100.0 * duplicates as f64 / (tasks as f64 * costs.len() as f64);
        table.row([
            name,
            format!("{rate:.0}"),
            format!("{share:.2}"),
            format!("{:.1}", of(|it| it.client_micros)),
            format!("{:.1}", of(|it| it.server_micros)),
        ]);
        rate.median
    };
    let mut rates = Vec::new();
    for (contender, runs) in contenders.iter().zip(&runs) {
        let duplicates = runs.iter().map(|it| it.duplicates).sum();
        let costs = runs.iter().map(|it| it.taking).collect();
        rates.push(row(contender.to_string(), costs, duplicates));
    }
    let all: Vec<&Run> = runs.iter().flatten().collect();
    let storing = all.iter().map(|it| it.storing).collect();
    row("dittoq, storing the tasks".to_owned(), storing, 0);
    println!("{table}");
    println!(
        "A queued task takes {} bytes on the server.\n",
        all[0].bytes
    );
    table.save_csv("jetstream")?;

    if args.filter.is_some() {
        return Ok(());
    }
    let best = |rates: &[f64]| rates.iter().copied().fold(0.0, f64::max);
    let (ours, peers) = (&rates[..OURS.len()], &rates[OURS.len()..][..PEERS.len()]);
    let mut targets = Targets::default();
    for (measure, ratio) in [
        (
            "dittoq over the bare loop, both as they come",
            ours[0] / peers[0],
        ),
        (
            "dittoq over the bare loop, both at their best",
            best(ours) / best(peers),
        ),
    ] {
        let (target, figure) = (format!("≥ {TARGET}×"), format!("{ratio:.2}×"));
        targets.judge(measure, &target, &figure, ratio >= TARGET, true);
    }
    println!("{targets}");
    targets.save_csv("jetstream-targets")?;
    Ok(())
}
