//! How the stacks' throughput depends on their settings: the backoff of the Treiber stack, and the
//! slots and the wait of the elimination array.
//!
//! Half the threads push and half pop, which gives elimination its best chance.

use anyhow::Result;
use dittoq_benches::{Summary, Table, interleave};
use dittoq_core::stack::{Backoff, EliminationStack, LockFreeStack};

use crate::effort::Effort;
use crate::pinning::{core_counts, on_cores};
use crate::race::{Contender, Outcome, race};
use crate::report::{Figure, cells, save_csv};
use crate::stacks::{OPERATIONS_IN_ALL, roles, throughput};

const THREADS: u64 = 20;

/// The settings to try, in spins. As a backoff it is the first limit, which may grow eightfold.
const SPINS: [u32; 6] = [0, 8, 32, 128, 512, 2048];
const SLOTS: [usize; 3] = [1, 8, 64];

fn contenders(spins: u32) -> Vec<Contender> {
    let treiber = move || LockFreeStack::new().with_backoff(Backoff::random(spins, 8 * spins));
    let mut contenders = vec![Contender::new("Treiber", true, treiber)];
    contenders.extend(SLOTS.map(|slots| {
        let make = move || EliminationStack::new().with_slots(slots).with_wait(spins);
        Contender::new(format!("elimination, array of {slots}"), true, make)
    }));
    contenders
}

pub fn run(effort: Effort) -> Result<()> {
    let total = effort.scaled(OPERATIONS_IN_ALL);
    let roles = roles(THREADS, 50, total);
    let mut csv = Table::new([
        "cores",
        "spins",
        "stack",
        "million_tasks_per_second",
        "min",
        "max",
        "eliminated_pops_percent",
    ]);
    for cores in core_counts() {
        let title = format!("Tuning: {THREADS} threads, {total} operations; cores: {cores}");
        let unit = "million tasks pushed or popped a second";
        let mut figure = Figure::new(&title, "spins of backoff or of waiting", unit);
        // Every setting takes its turn in each round, so that the settings can be compared.
        let all = Vec::from_iter(SPINS.into_iter().flat_map(contenders));
        // The stack is filled for every pop, so that no pop ends early by finding it empty.
        let run = |contender: &Contender| race(contender, total / 2, &roles);
        let results = on_cores(cores, || interleave(effort.rounds, &all, run))?;
        let width = all.len() / SPINS.len();
        let rows = all.chunks(width).zip(results.chunks(width));
        for (spins, (contenders, results)) in SPINS.into_iter().zip(rows) {
            let named = || contenders.iter().map(|one| &*one.name).zip(results);
            let rates = named().map(|(name, runs)| (name, throughput(runs)));
            figure.add(spins.into(), rates);
            for (name, runs) in named() {
                let percent = |run: &Outcome| run.percent_of_takes(run.eliminations);
                let [eliminated, ..] = cells(Summary::of(runs.iter().map(percent)));
                let key = [cores.to_string(), spins.to_string(), name.to_owned()];
                csv.row(
                    key.iter()
                        .chain(&cells(throughput(runs)))
                        .chain([&eliminated]),
                );
            }
        }
        figure.finish(&format!("tuning-cores-{cores}"))?;
    }
    save_csv(&csv, "tuning")
}
