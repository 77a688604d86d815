//! Whether memory grows with the number of tasks that a pipeline has run.
//!
//! It reads the process's peak, since a counting allocator would slow the peers that allocate.

use anyhow::{Context as _, ensure};
use dittoq::pipeline::Context;
use dittoq::{Config, Pipeline};
use dittoq_benches::{Table, Targets};

/// Every policy that keeps something about a task is in use, and nobody scrapes.
const SETTINGS: &str = r#"
[defaults]
workers = 8
retries = 1
backoff_min = "1ms"
timeout = "1m"
hedge = "p99"
"#;

pub async fn measure(tasks: u64, targets: &mut Targets) -> anyhow::Result<()> {
    if !cfg!(target_os = "linux") {
        println!("Memory is measured on Linux only\n");
        return Ok(());
    }
    let flaky = |id: u64, cx: Context<u64>| async move {
        match id.is_multiple_of(1000) && cx.attempt() == 1 {
            true => Err("flaky".into()),
            false => Ok(id),
        }
    };
    let pipeline = Pipeline::new(&SETTINGS.parse::<Config>()?)
        .key(|id| *id)
        .stage("memory", flaky)
        .discard_outputs()
        .start()?;

    let mut table = Table::new(["tasks", "peak resident KiB"]);
    let mut peaks = Vec::new();
    for ids in [0..tasks, tasks..10 * tasks] {
        let total = ids.end;
        for id in ids {
            pipeline.input().send(id).await?;
        }
        pipeline.control().idle().await;
        ensure!(pipeline.stats().outputs == total, "tasks were lost");
        let peak = peak_kibibytes().context("cannot read VmHWM in /proc/self/status")?;
        table.row([total, peak]);
        peaks.push(peak as f64);
    }
    pipeline.join().await;

    println!("Memory, with keys, retries, timeouts and hedging\n\n{table}");
    table.save_csv("dispatcher/memory")?;
    let ratio = peaks[1] / peaks[0];
    let (measure, figure) = ("Memory after ten times the tasks", format!("{ratio:.2}×"));
    targets.judge(measure, "the same, within 5%", &figure, ratio <= 1.05, true);
    Ok(())
}

fn peak_kibibytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|it| it.strip_prefix("VmHWM:"))?;
    line.split_whitespace().next()?.parse().ok()
}
