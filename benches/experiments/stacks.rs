//! Three experiments on exact stacks (González, 2018), in which each thread only pushes or only
//! pops. The Treiber and elimination stacks also run with their CAS written as a transaction, which
//! prices the primitive apart from the algorithm. Each experiment is repeated on more and more cores.

use anyhow::Result;
use dittoq_benches::{Summary, Table, interleave};
use dittoq_core::stack::{
    EliminationStack, LockFreeStack, StmCasEliminationStack, StmCasStack, StmStack,
};

use crate::effort::Effort;
use crate::pinning::{core_counts, on_cores};
use crate::race::{Contender, Outcome, Role, race, shares};
use crate::report::{Figure, cells, save_csv};

const PREFILLED: u64 = 100_000;
const OPERATIONS_A_THREAD: u64 = 10_000;
pub const OPERATIONS_IN_ALL: u64 = 1_000_000;

/// Multiples of four, so that exactly three quarters push.
const THREADS: [u64; 5] = [4, 8, 16, 32, 64];

pub fn push_share(effort: Effort) -> Result<()> {
    let total = 20 * effort.scaled(OPERATIONS_A_THREAD);
    let percents = (0..=100).step_by(10);
    let loads = percents.map(|percent| (percent, roles(20, percent, total)));
    let effort = Effort {
        rounds: 2 * effort.rounds,
        ..effort
    };
    let title = format!("Push share: 20 threads, {total} operations");
    sweep("push-share", &title, "percent pushers", effort, loads)
}

pub fn thread_count(effort: Effort) -> Result<()> {
    let each = effort.scaled(OPERATIONS_A_THREAD);
    let loads = THREADS.map(|threads| (threads, roles(threads, 75, threads * each)));
    let title = format!("Thread count: 75% pushers, {each} operations a thread");
    sweep("thread-count", &title, "threads", effort, loads)
}

pub fn fixed_total(effort: Effort) -> Result<()> {
    let total = effort.scaled(OPERATIONS_IN_ALL);
    // Each run is long, so every other count must do.
    let counts = THREADS.into_iter().step_by(2);
    let loads = counts.map(|threads| (threads, roles(threads, 75, total)));
    let title = format!("Fixed total: 75% pushers, {total} operations");
    sweep("fixed-total", &title, "threads", effort, loads)
}

/// Spreads the pushers evenly among the poppers, so that neither kind starts first.
pub fn roles(threads: u64, percent_pushers: u64, operations: u64) -> Vec<Role> {
    let pushers_among = |threads: u64| threads * percent_pushers / 100;
    let role = |(count, thread)| {
        if pushers_among(thread + 1) > pushers_among(thread) {
            Role::Puts(count)
        } else {
            Role::Takes(count)
        }
    };
    shares(operations, threads).zip(0..).map(role).collect()
}

/// A pop that finds the stack empty moves no task, and is not counted.
pub fn throughput(runs: &[Outcome]) -> Summary {
    let rate = |run: &Outcome| run.millions_a_second(run.puts + run.distinct);
    Summary::of(runs.iter().map(rate))
}

fn sweep(
    name: &str,
    title: &str,
    axis: &str,
    effort: Effort,
    loads: impl IntoIterator<Item = (u64, Vec<Role>)>,
) -> Result<()> {
    let contenders = [
        Contender::new("Treiber", true, LockFreeStack::new),
        Contender::new("elimination", true, EliminationStack::new),
        Contender::new("STM", true, StmStack::new),
        Contender::new("Treiber, STM CAS", true, StmCasStack::new),
        Contender::new("elimination, STM CAS", true, StmCasEliminationStack::new),
    ];
    let prefilled = effort.scaled(PREFILLED);
    let loads = Vec::from_iter(loads);
    let mut csv = Table::new([
        "cores",
        &axis.replace(' ', "_"),
        "stack",
        "million_tasks_per_second",
        "min",
        "max",
        "milliseconds",
        "empty_pops_percent",
        "eliminated_pops_percent",
    ]);
    for cores in core_counts() {
        let title = format!("{title}; cores: {cores}");
        let mut figure = Figure::new(&title, axis, "million tasks pushed or popped a second");
        for (position, roles) in &loads {
            let run = |contender: &Contender| race(contender, prefilled, roles);
            let results = on_cores(cores, || interleave(effort.rounds, &contenders, run))?;
            let named = || contenders.iter().map(|one| &*one.name).zip(&results);
            figure.add(
                *position,
                named().map(|(name, runs)| (name, throughput(runs))),
            );
            for (name, runs) in named() {
                let median = |of: fn(&Outcome) -> f64| Summary::of(runs.iter().map(of)).median;
                let others = [
                    median(|run| run.elapsed.as_secs_f64() * 1e3),
                    median(|run| run.percent_of_takes(run.takes - run.distinct)),
                    median(|run| run.percent_of_takes(run.eliminations)),
                ];
                let others = others.map(|value| format!("{value:.3}"));
                let key = [cores.to_string(), position.to_string(), name.to_owned()];
                csv.row(key.into_iter().chain(cells(throughput(runs))).chain(others));
            }
        }
        figure.finish(&format!("{name}-cores-{cores}"))?;
    }
    save_csv(&csv, name)
}
