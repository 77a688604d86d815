//! How long a small tenant's tasks take, alone and beside a tenant with a large backlog.

use std::time::{Duration, Instant};

use anyhow::ensure;
use dittoq::{Config, Pipeline};
use dittoq_benches::{Summary, Table, Targets, interleave, percentile};
use tokio::runtime::Runtime;

const BACKLOG: u64 = 100_000;
const SMALL_TASKS: usize = 300;
/// Each run waits for a time in this range, as for a reply.
const RUN_MILLIS: std::ops::Range<u64> = 2..7;

/// The large tenant may take every worker, so only the turns protect the small one.
const SETTINGS: &str = "[defaults]\nworkers = 16\npartition_capacity = 'unbounded'";

pub fn measure(runtime: &Runtime, rounds: usize, targets: &mut Targets) -> anyhow::Result<()> {
    let p99s = interleave(rounds, &[0, BACKLOG], |&backlog| {
        runtime.block_on(runtime.spawn(p99_millis(backlog)))?
    })?;
    let p99s = Vec::from_iter(p99s.into_iter().map(Summary::of));
    let mut table = Table::new(["the other tenant's backlog", "p99 ms"]);
    for (backlog, p99) in [0, BACKLOG].iter().zip(&p99s) {
        table.row([backlog.to_string(), format!("{p99:.2}")]);
    }
    let ratio = p99s[1].median / p99s[0].median;
    let measure = "A small tenant's p99 beside a large one, over its p99 alone";
    targets.judge(measure, "≤ 2×", &format!("{ratio:.2}×"), ratio <= 2.0, true);
    println!("A small tenant, from send to result\n\n{table}");
    table.save_csv("scheduling/fairness").map(drop)
}

async fn p99_millis(backlog: u64) -> anyhow::Result<f64> {
    let pipeline = Pipeline::<&str>::new(&SETTINGS.parse::<Config>()?)
        .partition_by(|tenant| *tenant)
        .stage("fairness", |_| async {
            tokio::time::sleep(Duration::from_millis(fastrand::u64(RUN_MILLIS))).await;
            Ok(())
        });
    let pipeline = pipeline.discard_outputs().start()?;
    for _ in 0..backlog {
        pipeline.input().send("large").await?;
    }
    let mut latencies = Vec::new();
    for _ in 0..SMALL_TASKS {
        let sent = Instant::now();
        pipeline.input().submit("small").await?;
        latencies.push(sent.elapsed());
    }
    let left = pipeline.shutdown(Duration::ZERO).await.unfinished.len() as u64;
    ensure!(left >= backlog / 2, "the backlog did not last");
    Ok(percentile(&mut latencies, 99.0).as_secs_f64() * 1e3)
}
