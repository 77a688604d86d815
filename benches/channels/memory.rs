//! dittoq's channels against their peers: allocations per task, and bytes per task and channel.
//!
//! This is a binary of its own because its allocator counts, which would slow the timed runs.

#[allow(
    dead_code,
    unused_imports,
    reason = "the timed benchmark uses the rest"
)]
mod rig;
mod small;

use std::alloc::System;

use anyhow::Context;
use clap::Parser;
use dittoq::Capacity;
use dittoq_benches::{Plot, Rounds, Summary, Table, Tally, Targets, interleave, machine};
use dittoq_load::Load;
use futures::executor::block_on;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use rig::{ChannelSpec, Contender, Rx, Scenario, Shape, TaskKind, Tx};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const PAIR: Shape = Shape::new(1, 1);
const DEPTHS: [u64; 2] = [1_000_000, 10_000_000];
const FLOWING: u64 = 250_000;

/// Measures the memory of dittoq's channels and their peers, with u64 tasks.
#[derive(Debug, Parser)]
struct Options {
    /// Only these strategies and peers, with commas between
    #[arg(long, value_delimiter = ',')]
    contender: Vec<Contender>,

    #[command(flatten)]
    rounds: Rounds,
}

fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    let _metrics = rig::set_up("channels/memory")?;
    let chosen = |one: &Contender| options.contender.is_empty() || options.contender.contains(one);
    let asynchronous = Contender::all().filter(|one| one.supports_async(PAIR, Capacity::Unbounded));
    let contenders: Vec<_> = asynchronous.filter(chosen).collect();
    anyhow::ensure!(!contenders.is_empty(), "no contender is an async channel");
    println!("{}\n", machine());
    allocations(&contenders, options.rounds.rounds)?;
    let mut targets = Targets::default();
    backlogs(&contenders, &mut targets)?;
    small_channels(&mut targets)?;
    println!("Targets\n\n{targets}");
    targets.save_csv("channels/memory-targets")?;
    Ok(())
}

fn allocation_count() -> usize {
    let stats = ALLOCATOR.stats();
    stats.allocations + stats.reallocations
}

fn live_bytes() -> f64 {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated as f64 - stats.bytes_deallocated as f64
}

fn allocations(contenders: &[Contender], rounds: usize) -> anyhow::Result<()> {
    let runtime = rig::runtime()?;
    let mut table = Table::new(["shape", "contender", "allocations per task"]);
    for shape in [PAIR, Shape::new(4, 4)] {
        let capacity = Capacity::default();
        let able = contenders
            .iter()
            .filter(|one| one.supports_async(shape, capacity));
        let able: Vec<_> = able.copied().collect();
        let runs = interleave(rounds, &able, |&contender| {
            let before = allocation_count();
            let channel = ChannelSpec {
                contender,
                shape,
                capacity,
            };
            channel
                .pass_on_tokio(&runtime, Load::new(FLOWING), TaskKind::U64)
                .with_context(|| format!("{contender} failed at {shape}"))?;
            Ok((allocation_count() - before) as f64 / FLOWING as f64)
        })?;
        for (contender, runs) in able.iter().zip(runs) {
            let figure = format!("{:.4}", Summary::of(runs));
            table.row([&shape.to_string(), contender.name(), &figure]);
        }
    }
    println!("{FLOWING} tasks through a new channel of capacity 1024, set-up included\n\n{table}");
    table.save_csv("channels/allocations")?;
    Ok(())
}

/// Fills an unbounded channel, and then drains it.
struct Backlog {
    tasks: u64,
}

/// Bytes beyond those of the new, empty channel.
struct Footprint {
    full: f64,
    /// Measured with both ends still alive.
    drained: f64,
}

impl Scenario<u64> for Backlog {
    type Output = anyhow::Result<Footprint>;

    fn run(self, mut txs: Vec<impl Tx<u64>>, mut rxs: Vec<impl Rx<u64>>) -> Self::Output {
        let mut tally = Tally::new(self.tasks);
        block_on(async {
            let empty = live_bytes();
            for id in 0..self.tasks {
                txs[0].put(id).await;
            }
            let full = live_bytes() - empty;
            for _ in 0..self.tasks {
                tally.record(rxs[0].take().await.context("the channel closed")?);
            }
            let drained = live_bytes() - empty;
            Tally::verify(self.tasks, &[tally])?;
            Ok(Footprint { full, drained })
        })
    }
}

/// One thread does all of it, so one run gives the figure.
fn backlogs(contenders: &[Contender], targets: &mut Targets) -> anyhow::Result<()> {
    let mut table = Table::new([
        "contender",
        "queued",
        "bytes per task",
        "KiB kept when drained",
    ]);
    let mut plot = Plot::new("Memory of queued u64", "tasks queued", "bytes per task");
    for &contender in contenders {
        for tasks in DEPTHS {
            let Footprint { full, drained } = contender
                .run_async(PAIR, Capacity::Unbounded, Backlog { tasks })
                .with_context(|| format!("{contender} failed with {tasks} tasks queued"))?;
            // Nodes that an earlier contender retired may be freed during this one's run.
            let (each, kept) = (full / tasks as f64, drained.max(0.0) / 1024.0);
            let figures = [
                tasks.to_string(),
                format!("{each:.1}"),
                format!("{kept:.0}"),
            ];
            table.row([contender.name(), &figures[0], &figures[1], &figures[2]]);
            plot.point(contender, tasks, Summary::of([each]));
            if Contender::TUNED.contains(&contender) && tasks == DEPTHS[1] {
                targets.judge(
                    &format!("Memory at 10 million queued u64: {contender}"),
                    "≤ 24 bytes a task, 99% given back",
                    &format!("{each:.1} bytes a task, {kept:.0} KiB kept"),
                    each <= 24.0 && drained <= full / 100.0,
                    true,
                );
            }
        }
    }
    println!("Bytes asked of the allocator by an unbounded channel\n\n{table}");
    table.save_csv("channels/memory")?;
    plot.save_bars("channels/memory")?;
    Ok(())
}

fn small_channels(targets: &mut Targets) -> anyhow::Result<()> {
    let costs = small::MAKERS.map(|maker| {
        let mut channels = Vec::with_capacity(10_000);
        let before = live_bytes();
        channels.resize_with(channels.capacity(), maker.make);
        Summary::of([(live_bytes() - before) / channels.len() as f64])
    });
    small::report("Memory of", "bytes", &costs, targets).save_csv("channels/small")?;
    Ok(())
}
