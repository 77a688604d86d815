//! Three stages whose handlers each await once, as any that does I/O will, against pools made by
//! hand on kanal. One tokio task sends, and another reads and checks the results.

use std::time::{Duration, Instant};

use anyhow::Context;
use clap::ValueEnum;
use dittoq::pipeline::TaskError;
use dittoq::{Config, Pipeline};
use dittoq_benches::{Summary, Table, Tally, Targets, interleave};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

const STAGES: [&str; 3] = ["first", "second", "third"];
const WORKERS: usize = 32;
/// dittoq's default.
const CAPACITY: usize = 1024;
const RETRIES: u32 = 3;
const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Variant {
    /// No policy on either side
    Plain,
    /// Retries and a timeout on both sides
    Guarded,
    /// No policy, under an INFO subscriber, for which only dittoq makes spans
    Traced,
}

impl Variant {
    fn title(self) -> &'static str {
        match self {
            Self::Plain => "Awaiting pipeline",
            Self::Guarded => "Awaiting pipeline with retries and a timeout",
            Self::Traced => "Awaiting pipeline under an INFO subscriber",
        }
    }

    /// The least ratio to the pools that is wanted.
    fn target(self) -> Option<f64> {
        match self {
            Self::Plain => Some(0.9),
            Self::Guarded => Some(1.1),
            Self::Traced => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Dittoq,
    Pools,
}

/// What to run.
pub struct Plan<'a> {
    pub variants: &'a [Variant],
    pub sides: &'a [Side],
    pub tasks: u64,
    pub rounds: usize,
}

/// It leaves a subscriber installed if `Traced` is among the variants, so call it last.
pub fn measure(runtime: &Runtime, plan: &Plan<'_>, targets: &mut Targets) -> anyhow::Result<()> {
    let mut table = Table::new(["variant", "contender", "thousand tasks/s"]);
    let chosen = Variant::value_variants().iter();
    for &variant in chosen.filter(|it| plan.variants.contains(it)) {
        if variant == Variant::Traced {
            tracing_subscriber::fmt().with_writer(std::io::sink).init();
        }
        let rates = interleave(plan.rounds, plan.sides, |&side| {
            runtime.block_on(runtime.spawn(rate(side, variant, plan.tasks)))?
        });
        let rates = Vec::from_iter(rates.context(variant.title())?.into_iter().map(Summary::of));
        for (side, rate) in plan.sides.iter().zip(&rates) {
            let name = match side {
                Side::Dittoq => "dittoq",
                Side::Pools => "pools on kanal",
            };
            table.row([variant.title(), name, &format!("{rate:.0}")]);
        }
        if let ([ours, theirs], Some(least)) = (&rates[..], variant.target()) {
            let ratio = ours.median / theirs.median;
            let measure = format!("{}, over pools by hand", variant.title());
            let (target, figure) = (format!("≥ {least}×"), format!("{ratio:.2}×"));
            targets.judge(&measure, &target, &figure, ratio >= least, true);
        }
    }
    println!("Three stages of {WORKERS} workers\n\n{table}");
    table.save_csv("dispatcher/awaiting")?;
    Ok(())
}

/// Thousands of tasks a second.
async fn rate(side: Side, variant: Variant, tasks: u64) -> anyhow::Result<f64> {
    let (tally, started) = (Tally::new(tasks), Instant::now());
    let is_guarded = variant == Variant::Guarded;
    let tally = match side {
        Side::Dittoq => dittoq(tasks, is_guarded, tally).await?,
        Side::Pools => pools(tasks, is_guarded, tally).await?,
    };
    let elapsed = started.elapsed();
    Tally::verify(tasks, &[tally])?;
    Ok(tasks as f64 / elapsed.as_secs_f64() / 1e3)
}

async fn handle(task: String) -> Result<String, TaskError> {
    tokio::task::yield_now().await;
    Ok(task)
}

async fn dittoq(tasks: u64, is_guarded: bool, mut tally: Tally) -> anyhow::Result<Tally> {
    let mut config = Config::default().with_setting("defaults.workers", WORKERS)?;
    if is_guarded {
        config = config
            .with_setting("defaults.retries", RETRIES)?
            .with_setting("defaults.timeout", humantime::format_duration(TIMEOUT))?;
    }
    let stages = STAGES.iter();
    let pipeline = stages.fold(Pipeline::new(&config), |it, name| it.stage(*name, handle));
    let (input, mut outputs, control) = pipeline.start()?.split();
    let reader: JoinHandle<anyhow::Result<_>> = tokio::spawn(async move {
        while let Some(output) = outputs.recv().await {
            tally.record(output.parse()?);
        }
        Ok(tally)
    });
    for id in 0..tasks {
        input.send(id.to_string()).await?;
    }
    drop(input);
    control.join().await;
    reader.await?
}

async fn pools(tasks: u64, is_guarded: bool, mut tally: Tally) -> anyhow::Result<Tally> {
    let (input, mut last) = kanal::bounded_async::<String>(CAPACITY);
    for _ in STAGES {
        let (tx, next) = kanal::bounded_async(CAPACITY);
        for _ in 0..WORKERS {
            let (rx, tx) = (last.clone(), tx.clone());
            tokio::spawn(async move {
                while let Ok(task) = rx.recv().await {
                    let output = match is_guarded {
                        true => guarded(task).await,
                        false => handle(task).await.ok(),
                    };
                    if let Some(output) = output {
                        tx.send(output).await.expect("the next pool stays");
                    }
                }
            });
        }
        last = next;
    }
    let reader: JoinHandle<anyhow::Result<_>> = tokio::spawn(async move {
        while let Ok(output) = last.recv().await {
            tally.record(output.parse()?);
        }
        Ok(tally)
    });
    for id in 0..tasks {
        input.send(id.to_string()).await?;
    }
    drop(input);
    reader.await?
}

async fn guarded(task: String) -> Option<String> {
    for _ in 0..=RETRIES {
        if let Ok(Ok(output)) = tokio::time::timeout(TIMEOUT, handle(task.clone())).await {
            return Some(output);
        }
    }
    None
}
