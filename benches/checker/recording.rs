//! What each way of recording a history adds to an operation, and what reading the history costs.

use std::sync::Barrier;
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use dittoq_benches::{Summary, Table, interleave};
use dittoq_check::{AlgorithmW, Call, Counter, Model, Monitor};
use dittoq_core::Collection;
use dittoq_core::queue::LockFreeQueue;

/// The put-then-take pairs that all the threads of a run share.
const PAIRS: u64 = 240_000;
const THREADS: [usize; 4] = [1, 2, 4, 16];
const MODEL: Model = Model::QUEUE.exact();

type MakeMonitor = fn(usize) -> Monitor<Call<u64>, Model>;

/// The first is the one that the others are compared with.
const MONITORS: [(&str, MakeMonitor); 3] = [
    ("Counter", |n| Monitor::new(MODEL, Counter::new(n))),
    ("AlgorithmW", |n| Monitor::new(MODEL, AlgorithmW::new(n))),
    ("Monitor::algorithm_w", |n| Monitor::algorithm_w(MODEL, n)),
];

/// Nanoseconds for each operation of a run.
struct Cost {
    running: f64,
    reading: f64,
}

pub fn run(rounds: usize) -> Result<()> {
    let mut table = Table::new([
        "threads",
        "recording",
        "operation, ns",
        "over Counter",
        "reading the history, ns an operation",
    ]);
    for threads in THREADS {
        let runs = interleave(rounds, &MONITORS, |(_, make)| measure(*make, threads))?;
        let running = |runs: &[Cost]| Summary::of(runs.iter().map(|cost| cost.running));
        let counter = running(&runs[0]).median;
        for ((name, _), runs) in MONITORS.iter().zip(&runs) {
            table.row([
                threads.to_string(),
                name.to_string(),
                format!("{:.0}", running(runs)),
                format!("{:.1}", running(runs).median / counter),
                format!("{:.0}", Summary::of(runs.iter().map(|cost| cost.reading))),
            ]);
        }
    }
    println!("Recording {PAIRS} put-then-take pairs on a lock-free queue\n\n{table}");
    table.save_csv("checker-recording")?;
    Ok(())
}

fn measure(make: MakeMonitor, threads: usize) -> Result<Cost> {
    let (monitor, queue, barrier) = (make(threads), LockFreeQueue::new(), Barrier::new(threads));
    let nanoseconds = |since: Instant| since.elapsed().as_nanos() as f64 / (2 * PAIRS) as f64;
    let start = Instant::now();
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                let mut process = monitor.join().expect("there is room for each thread");
                barrier.wait();
                for value in (process.number() as u64..PAIRS).step_by(threads) {
                    process.put(value, |value| queue.put(value));
                    process.take(|| queue.take());
                }
            });
        }
    });
    let running = nanoseconds(start);

    let start = Instant::now();
    let history = monitor.history();
    let reading = nanoseconds(start);
    ensure!(history.len() as u64 == 2 * PAIRS, "operations are missing");
    let verdict = dittoq_check::check(MODEL, &history)?;
    ensure!(verdict.holds(), "a correct queue was found {verdict:?}");
    Ok(Cost { running, reading })
}
