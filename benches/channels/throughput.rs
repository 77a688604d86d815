//! Distinct tasks a second, for every contender in a cell.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::Context;
use dittoq_benches::{Summary, Work, interleave};
use dittoq_load::{Load, Measurement, calibrate, repeat_for};
use tokio::runtime::Runtime;

use crate::grid::{Cell, Lineup};
use crate::options::Options;
use crate::rig::{ChannelSpec, Contender};

/// The tasks in every pass through an unbounded channel. It is one number for all contenders,
/// since the speed of such a channel depends on how deep its queue gets.
const BURST: u64 = 200_000;
/// The fewest and the most tasks in a pass through a bounded channel.
const TASKS: RangeInclusive<u64> = 4096..=1 << 25;

/// One contender's result in one cell.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    pub contender: Contender,
    /// Millions of distinct tasks a second.
    pub rate: Summary,
    /// Duplicates for every hundred distinct tasks, over all rounds.
    pub duplicate_percent: f64,
}

#[derive(Clone, Debug)]
pub struct Measured {
    pub cell: Cell,
    pub scores: Vec<Score>,
}

impl Measured {
    pub fn score(&self, name: &str) -> Option<&Score> {
        self.scores.iter().find(|s| s.contender.name() == name)
    }

    pub fn rate(&self, name: &str) -> Option<f64> {
        Some(self.score(name)?.rate.median)
    }

    /// The highest rate among those who `count`.
    pub fn best_rate(&self, count: impl Fn(Contender) -> bool) -> Option<f64> {
        let scores = self.scores.iter().filter(|score| count(score.contender));
        scores.map(|score| score.rate.median).reduce(f64::max)
    }

    pub fn over_fastest_peer(&self, name: &str) -> Option<f64> {
        Some(self.rate(name)? / self.best_rate(Contender::is_peer)?)
    }
}

pub fn measure(runtime: &Runtime, cell: Cell, options: &Options) -> anyhow::Result<Measured> {
    let bench = Bench {
        runtime,
        cell,
        work: Work::lasting(cell.setting.work),
        length: options.length(),
    };
    let mut entries = Vec::new();
    for contender in cell.contenders(&options.contender) {
        entries.push((contender, bench.warm_up(contender)?));
    }
    let runs = interleave(options.rounds.rounds, &entries, |&(contender, tasks)| {
        repeat_for(bench.length, || bench.pass(contender, tasks))
    })?;
    let scores = entries.iter().zip(runs).map(|(&(contender, _), runs)| {
        let total = runs
            .iter()
            .copied()
            .fold(Measurement::default(), Measurement::plus);
        Score {
            contender,
            rate: Summary::of(runs.iter().map(|run| run.per_second() / 1e6)),
            duplicate_percent: 100.0 * total.duplicates as f64 / total.tasks as f64,
        }
    });
    let scores = scores.collect();
    Ok(Measured { cell, scores })
}

struct Bench<'a> {
    runtime: &'a Runtime,
    cell: Cell,
    work: Work,
    length: Duration,
}

impl Bench<'_> {
    /// Runs passes that do not count, and gives the number of tasks for those that do.
    fn warm_up(&self, contender: Contender) -> anyhow::Result<u64> {
        if self.cell.setting.capacity.limit().is_none() {
            return self.pass(contender, BURST / 4).map(|_| BURST);
        }
        calibrate(self.length, self.length / 8, TASKS, |tasks| {
            self.pass(contender, tasks)
        })
    }

    fn pass(&self, contender: Contender, tasks: u64) -> anyhow::Result<Measurement> {
        let Cell {
            setting,
            task,
            shape,
        } = self.cell;
        let channel = ChannelSpec {
            contender,
            shape,
            capacity: setting.capacity,
        };
        let load = Load {
            work: self.work,
            batch: setting.batch,
            ..Load::new(tasks)
        };
        match setting.lineup {
            Lineup::Threads => channel.pass_on_threads(load),
            _ => channel.pass_on_tokio(self.runtime, load, task),
        }
        .with_context(|| format!("{contender} failed at {} ({setting})", self.cell.label()))
    }
}
