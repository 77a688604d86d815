//! The memory of very many keys or delayed tasks, and how much of it is kept when they have ended.
//!
//! This is a binary of its own because its allocator counts, which would slow the timed runs.

mod loads;

use std::alloc::System;

use dittoq_benches::{Table, Targets, machine};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use loads::{Load, SIZES};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn bytes_in_use() -> f64 {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated as f64 - stats.bytes_deallocated as f64
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    println!("{}\n", machine());
    let mut table = Table::new(["load", "how many", "bytes each", "KiB kept afterwards"]);
    let mut targets = Targets::default();
    for load in Load::ALL {
        let mut kept = Vec::new();
        for size in SIZES {
            let mut bytes = Vec::with_capacity(3);
            load.run(size, || bytes.push(bytes_in_use())).await?;
            let (each, left) = ((bytes[1] - bytes[0]) / size as f64, bytes[2] - bytes[0]);
            let figures = [each, left / 1024.0].map(|it| format!("{it:.0}"));
            table.row(
                [load.to_string(), size.to_string()]
                    .into_iter()
                    .chain(figures),
            );
            kept.push(left);
        }
        let (measure, ratio) = (
            format!("Memory kept after ten times the {load}"),
            kept[1] / kept[0],
        );
        targets.judge(
            &measure,
            "≤ 1.5×",
            &format!("{ratio:.2}×"),
            ratio <= 1.5,
            true,
        );
    }
    println!("{table}\nTargets\n\n{targets}");
    table.save_csv("scheduling/memory").map(drop)
}
