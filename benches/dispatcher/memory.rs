//! Whether memory grows with the number of tasks that a pipeline has run, or with the outputs that
//! one task streams.
//!
//! It reads the process's peak, since a counting allocator would slow the peers that allocate.

use anyhow::{Context as _, ensure};
use dittoq::pipeline::{Context, Control, Emitter};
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
    let mut table = Table::new(["what", "how many", "peak resident KiB"]);
    let streamed = stream(tasks).await?;
    std::fs::write("/proc/self/clear_refs", "5").context("cannot reset the peak")?;
    let run = run_tasks(tasks).await?;
    for (what, peaks) in [("outputs of one task", streamed), ("tasks", run)] {
        for (count, peak) in [tasks, 10 * tasks].into_iter().zip(peaks) {
            table.row([what.to_owned(), count.to_string(), peak.to_string()]);
        }
        let ratio = peaks[1] as f64 / peaks[0] as f64;
        let (measure, figure) = (
            format!("Memory after ten times the {what}"),
            format!("{ratio:.2}×"),
        );
        targets.judge(
            &measure,
            "the same, within 5%",
            &figure,
            ratio <= 1.05,
            true,
        );
    }
    println!("Memory, with retries, timeouts and hedging, and for the tasks also keys\n\n{table}");
    table.save_csv("dispatcher/memory")?;
    Ok(())
}

/// The peaks after a task with so many `outputs`, and after one with ten times as many.
async fn stream(outputs: u64) -> anyhow::Result<[u64; 2]> {
    let count = |end: u64, mut out: Emitter<String>| async move {
        for number in 0..end {
            out.send(number.to_string()).await?;
        }
        Ok(())
    };
    let pipeline = Pipeline::new(&SETTINGS.parse::<Config>()?)
        .stage_stream("count", count)
        .stage(
            "parse",
            |text: String| async move { Ok(text.parse::<u64>()?) },
        )
        .discard_outputs()
        .start()?;
    let (mut peaks, mut total) = ([0; 2], 0);
    for (peak, outputs) in peaks.iter_mut().zip([outputs, 10 * outputs]) {
        pipeline.input().send(outputs).await?;
        total += outputs;
        *peak = peak_when_idle(pipeline.control(), total).await?;
    }
    pipeline.join().await;
    Ok(peaks)
}

/// The peaks after so many `tasks`, and after ten times as many.
async fn run_tasks(tasks: u64) -> anyhow::Result<[u64; 2]> {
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
    let mut peaks = [0; 2];
    for (peak, ids) in peaks.iter_mut().zip([0..tasks, tasks..10 * tasks]) {
        let total = ids.end;
        for id in ids {
            pipeline.input().send(id).await?;
        }
        *peak = peak_when_idle(pipeline.control(), total).await?;
    }
    pipeline.join().await;
    Ok(peaks)
}

async fn peak_when_idle(control: &Control, outputs: u64) -> anyhow::Result<u64> {
    control.idle().await;
    ensure!(control.stats().outputs == outputs, "tasks were lost");
    peak_kibibytes().context("cannot read VmHWM in /proc/self/status")
}

fn peak_kibibytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|it| it.strip_prefix("VmHWM:"))?;
    line.split_whitespace().next()?.parse().ok()
}
