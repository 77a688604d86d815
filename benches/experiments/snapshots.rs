//! The cost of an update and of a scan in all six snapshots, as `m` components and `n` updaters
//! grow (Kallimanis, 2007).
//!
//! One thread updates, taking the `n` updaters in turn, so that the figures show an algorithm's
//! steps and not the scheduler's. Each operation is timed alone, and then racing with the other.
//!
//! Alone is each algorithm's best case. With no scan in between, a SweepLine update borrows the
//! last one's view, and so shows its dependence on `m` only when racing.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use dittoq_benches::{Summary, Table, interleave};
use dittoq_core::snapshot::{
    Algorithm, CSnap, Linear, Rt, RtOpt, Scanner, Snapshot, SweepLine, TOpt, Updater,
};

use crate::effort::Effort;
use crate::race::SpinBarrier;
use crate::report::{Figure, cells, save_csv};

/// How long each operation is repeated, at scale 1.
const MICROSECONDS: u64 = 10_000;

/// Calls between two looks at the clock, and scans between two checks of a view.
const BATCH: u64 = 256;

const MEASURES: [(&str, &str); 4] = [
    ("update", "alone"),
    ("scan", "alone"),
    ("update", "racing"),
    ("scan", "racing"),
];

/// Nanoseconds for each of `MEASURES`.
type Costs = [f64; 4];

#[derive(Clone, Copy)]
struct Shape {
    components: usize,
    updaters: usize,
}

/// A way to grow a snapshot.
struct Sweep {
    name: &'static str,
    axis: &'static str,
    sizes: &'static [usize],
    shape: fn(usize) -> (usize, usize),
}

const SWEEPS: [Sweep; 3] = [
    Sweep {
        name: "components",
        axis: "components (4 updaters)",
        sizes: &[4, 16, 64, 256, 1024],
        shape: |size| (size, 4),
    },
    Sweep {
        name: "updaters",
        axis: "updaters (16 components)",
        sizes: &[4, 16, 64, 256, 1024],
        shape: |size| (16, size),
    },
    // The counts of a pipeline of three stages, with the updaters that it has on 2 to 16 cores.
    Sweep {
        name: "pipeline",
        axis: "updaters (24 components each)",
        sizes: &[4, 8, 16, 32],
        shape: |size| (24 * size, size),
    },
];

type Measure = fn(Shape, Duration) -> Result<Costs>;

const ALGORITHMS: [(&str, Measure); 6] = [
    (Linear::NAME, measure::<Linear>),
    (TOpt::NAME, measure::<TOpt>),
    (Rt::NAME, measure::<Rt>),
    (RtOpt::NAME, measure::<RtOpt>),
    (SweepLine::NAME, measure::<SweepLine>),
    (CSnap::NAME, measure::<CSnap>),
];

pub fn run(effort: Effort) -> Result<()> {
    let length = Duration::from_micros(effort.scaled(MICROSECONDS));
    let mut csv = Table::new([
        "sweep",
        "components",
        "updaters",
        "algorithm",
        "operation",
        "setting",
        "nanoseconds",
        "min",
        "max",
    ]);
    for sweep in SWEEPS {
        let mut figures = MEASURES.map(|(operation, setting)| {
            let title = format!("Snapshots: one {operation}, {setting}");
            Figure::new(&title, sweep.axis, "nanoseconds").logarithmic()
        });
        for &size in sweep.sizes {
            let (components, updaters) = (sweep.shape)(size);
            let shape = Shape {
                components,
                updaters,
            };
            let results = interleave(effort.rounds, &ALGORITHMS, |(name, measure)| {
                measure(shape, length).with_context(|| format!("{name} failed"))
            })?;
            let (m, n) = (components.to_string(), updaters.to_string());
            for (index, (operation, setting)) in MEASURES.into_iter().enumerate() {
                let summary = |runs: &Vec<Costs>| Summary::of(runs.iter().map(|run| run[index]));
                let names = ALGORITHMS.iter().map(|(name, _)| *name);
                let costs = names.zip(results.iter().map(summary));
                figures[index].add(size as u64, costs.clone());
                for (name, cost) in costs {
                    let key = [sweep.name, &m, &n, name, operation, setting].map(String::from);
                    csv.row(key.into_iter().chain(cells(cost)));
                }
            }
        }
        for (figure, (operation, setting)) in figures.into_iter().zip(MEASURES) {
            figure.finish(&format!("snapshots-{}-{operation}-{setting}", sweep.name))?;
        }
    }
    save_csv(&csv, "snapshots")
}

/// Writes rising numbers to the components in turn, so that they always hold a run of `m` numbers.
struct Writer<A: Algorithm> {
    updaters: Vec<Updater<u64, A>>,
    components: usize,
    next: u64,
}

impl<A: Algorithm> Writer<A> {
    fn batch(&mut self) -> Result<()> {
        let mut value = self.next;
        let mut component = value as usize % self.components;
        let mut updater = value as usize % self.updaters.len();
        let step = |index: usize, end: usize| if index + 1 == end { 0 } else { index + 1 };
        for _ in 0..BATCH {
            self.updaters[updater].update(component, value);
            value += 1;
            component = step(component, self.components);
            updater = step(updater, self.updaters.len());
        }
        self.next = value;
        Ok(())
    }
}

/// Checks that a view is such a run, and gives the number that comes after it.
fn next_after(view: &[u64]) -> Result<u64> {
    let width = view.len() as u64;
    let least = view.iter().copied().min().unwrap_or_default();
    let fits = |(&value, component)| value % width == component && value < least + width;
    ensure!(view.iter().zip(0..).all(fits), "a torn view: {view:?}");
    Ok(least + width)
}

fn scan_batch<A: Algorithm>(scanner: &mut Scanner<u64, A>) -> Result<()> {
    for _ in 1..BATCH {
        black_box(scanner.scan());
    }
    next_after(scanner.scan()).map(drop)
}

/// Repeats `batch` until `length` has passed, and gives the nanoseconds for one call.
fn cost(length: Duration, mut batch: impl FnMut() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    let mut calls = 0;
    loop {
        batch()?;
        calls += BATCH;
        let elapsed = start.elapsed();
        if elapsed >= length {
            return Ok(elapsed.as_nanos() as f64 / calls as f64);
        }
    }
}

fn measure<A: Algorithm>(shape: Shape, length: Duration) -> Result<Costs> {
    let next = shape.components as u64;
    let snapshot = Snapshot::<u64, A>::new(0..next, shape.updaters);
    let mut scanner = snapshot.scanner()?;
    let updaters = (0..shape.updaters).map(|_| snapshot.updater());
    let mut writer = Writer {
        updaters: updaters.collect::<Result<_, _>>()?,
        components: shape.components,
        next,
    };

    let update = cost(length, || writer.batch())?;
    let scan = cost(length, || scan_batch(&mut scanner))?;

    let barrier = SpinBarrier::new(2);
    let (racing_update, racing_scan) = thread::scope(|scope| {
        let updating = scope.spawn(|| {
            barrier.wait();
            cost(length, || writer.batch())
        });
        barrier.wait();
        let scanning = cost(length, || scan_batch(&mut scanner));
        (updating.join().expect("the updater panicked"), scanning)
    });
    ensure!(
        next_after(scanner.scan())? == writer.next,
        "the last updates never arrived"
    );
    Ok([update, scan, racing_update?, racing_scan?])
}
