//! The CPU that a channel uses when it is far from its limit.

use std::time::{Duration, Instant};

use anyhow::Context;
use cpu_time::{ProcessTime, ThreadTime};
use dittoq_benches::{Summary, Table, Tally, Targets, interleave};
use futures::executor::block_on;
use tokio::runtime::Runtime;

use crate::grid::{Cell, Setting, USUAL};
use crate::options::Options;
use crate::rig::{Contender, Rx, Scenario, Shape, TaskKind, Tx};
use crate::waiting::spawn;

const RATES: [u32; 2] = [1_000, 100_000];
/// The finest step of tokio's timer.
const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy)]
enum Pace {
    /// A task sends what is due at each tick. All of the process counts.
    Bursts,
    /// A thread sends each task on time. It spins to do so, and its own CPU does not count.
    Even,
}

#[derive(Clone, Copy)]
struct SteadyLoad<'a> {
    runtime: &'a Runtime,
    pace: Pace,
    gap: Duration,
    tasks: u32,
}

impl Scenario<u64> for SteadyLoad<'_> {
    /// Percent of a core.
    type Output = anyhow::Result<f64>;

    fn run(self, mut txs: Vec<impl Tx<u64>>, mut rxs: Vec<impl Rx<u64>>) -> Self::Output {
        let Self { gap, tasks, .. } = self;
        let (mut tx, mut rx) = txs.pop().zip(rxs.pop()).context("an end is missing")?;
        let mut tally = Tally::new(tasks.into());
        let receiver = spawn(self.runtime, async move {
            while let Some(id) = rx.take().await {
                tally.record(id);
            }
            tally
        });
        let (start, process, own) = (Instant::now(), ProcessTime::now(), ThreadTime::now());
        match self.pace {
            Pace::Bursts => block_on(spawn(self.runtime, async move {
                let mut ticks = tokio::time::interval(TICK);
                for id in 0..tasks {
                    if (gap * id).as_nanos().is_multiple_of(TICK.as_nanos()) {
                        ticks.tick().await;
                    }
                    tx.put(id.into()).await;
                }
            }))?,
            Pace::Even => block_on(async move {
                for id in 0..tasks {
                    while start.elapsed() < gap * id {
                        std::hint::spin_loop();
                    }
                    tx.put(id.into()).await;
                }
            }),
        }
        let tally = block_on(receiver)?;
        let used = process.elapsed().saturating_sub(own.elapsed());
        let share = used.div_duration_f64(start.elapsed());
        Tally::verify(tasks.into(), &[tally])?;
        Ok(100.0 * share)
    }
}

/// Measures the CPU at steady rates. Gives whether the filters left anything to run.
pub fn cpu(runtime: &Runtime, options: &Options, targets: &mut Targets) -> anyhow::Result<bool> {
    let cell = Cell {
        setting: Setting::HEADLINE,
        task: TaskKind::U64,
        shape: Shape::new(1, 1),
    };
    if !options.admits(cell) {
        return Ok(false);
    }
    let contenders = cell.contenders(&options.contender);
    let mut table = Table::new(["load", "contender", "percent of a core"]);
    for (pace, how) in [(Pace::Bursts, "in bursts"), (Pace::Even, "evenly")] {
        for rate in RATES {
            let (case, gap) = (
                format!("{rate} a second, {how}"),
                Duration::from_secs(1) / rate,
            );
            let load = SteadyLoad {
                runtime,
                pace,
                gap,
                tasks: (10 * options.length()).div_duration_f64(gap) as u32,
            };
            let runs = interleave(options.rounds.rounds, &contenders, |contender| {
                let used = contender.run_async(cell.shape, USUAL, load);
                used.with_context(|| format!("{contender} failed at {case}"))
            })?;
            let shares = Vec::from_iter(
                contenders
                    .iter()
                    .copied()
                    .zip(runs.into_iter().map(Summary::of)),
            );
            for (contender, share) in &shares {
                table.row([&case, contender.name(), &format!("{share:.2}")]);
            }
            judge(&case, &shares, targets);
        }
    }
    println!("CPU at a steady rate, {}\n\n{table}", cell.shape);
    table.save_csv("channels/load")?;
    Ok(true)
}

fn judge(case: &str, shares: &[(Contender, Summary)], targets: &mut Targets) {
    let Some((_, tokio)) = shares.iter().find(|(one, _)| *one == Contender::Tokio) else {
        return;
    };
    for (ours, share) in shares.iter().filter(|(one, _)| one.is_ours()) {
        let ratio = share.median / tokio.median;
        let measure = format!("CPU at {case}: {ours} over tokio");
        targets.judge(
            &measure,
            "≤ 1.0",
            &format!("{ratio:.2}"),
            ratio <= 1.0,
            true,
        );
    }
}
