//! Set structures against their exact twins (López Díaz, 2023): threads share a fixed number of
//! put-then-take pairs, with and without a random delay between retries.

use anyhow::Result;
use dittoq_benches::{Summary, Table, interleave};
use dittoq_core::queue::{Backoff, LockFreeQueue, SetQueue};
use dittoq_core::stack::{LockFreeStack, PhysicalSetStack, SetStack};

use crate::effort::Effort;
use crate::race::{Contender, Outcome, Role, race, shares};
use crate::report::{Figure, cells, save_csv};

const PUBLISHED_PAIRS: u64 = 49_008_960;
const THREADS: [u64; 7] = [1, 2, 4, 8, 16, 32, 64];

fn structures(delay: Backoff) -> [Contender; 5] {
    [
        Contender::new("lock-free", true, move || {
            LockFreeQueue::new().with_backoff(delay)
        }),
        Contender::new("set-queue", false, move || {
            SetQueue::new().with_backoff(delay)
        }),
        Contender::new("lock-free-stack", true, move || {
            LockFreeStack::new().with_backoff(delay)
        }),
        Contender::new("set-stack", false, move || {
            SetStack::new().with_backoff(delay)
        }),
        Contender::new("set-stack-physical", false, move || {
            PhysicalSetStack::new().with_backoff(delay)
        }),
    ]
}

fn throughput(runs: &[Outcome]) -> Summary {
    Summary::of(runs.iter().map(|run| run.millions_a_second(run.distinct)))
}

pub fn run(effort: Effort) -> Result<()> {
    let pairs = effort.scaled(PUBLISHED_PAIRS / 64);
    let mut csv = Table::new([
        "delay",
        "threads",
        "structure",
        "pairs",
        "million_tasks_per_second",
        "min",
        "max",
        "duplicates_percent",
    ]);
    for (label, delay) in [("no", Backoff::none()), ("random", Backoff::default())] {
        let title = format!("Multiplicity: {pairs} pairs, {label} delay between retries");
        let mut figure = Figure::new(&title, "threads", "million distinct tasks a second");
        let contenders = structures(delay);
        for threads in THREADS {
            let roles: Vec<_> = shares(pairs, threads).map(Role::Pairs).collect();
            let results = interleave(effort.rounds, &contenders, |one| race(one, 0, &roles))?;
            let named = || contenders.iter().map(|one| &*one.name).zip(&results);
            figure.add(
                threads,
                named().map(|(name, runs)| (name, throughput(runs))),
            );
            for (name, runs) in named() {
                let duplicates = runs.iter().map(|run| run.percent_of_takes(run.duplicates));
                let [duplicates, ..] = cells(Summary::of(duplicates));
                let key = [label, &threads.to_string(), name, &pairs.to_string()].map(String::from);
                csv.row(
                    key.iter()
                        .chain(&cells(throughput(runs)))
                        .chain([&duplicates]),
                );
            }
        }
        figure.finish(&format!("multiplicity-{label}-delay"))?;
    }
    save_csv(&csv, "multiplicity")
}
