//! Distinct tasks a second, for every contender in a cell.

use std::time::Duration;

use anyhow::Context;
use dittoq_benches::{Summary, Work, interleave};
use tokio::runtime::Runtime;

use crate::grid::{Cell, Lineup};
use crate::options::Options;
use crate::rig::{Contender, Flow, Pass};

/// The tasks in every pass through an unbounded channel. It is one number for all contenders,
/// since the speed of such a channel depends on how deep its queue gets.
const BURST: u64 = 200_000;
/// The fewest and the most tasks in a pass through a bounded channel.
const PASS: (u64, u64) = (4096, 1 << 25);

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
        bench.run(contender, tasks)
    })?;
    let scores = entries.iter().zip(runs).map(|(&(contender, _), runs)| {
        let total = runs.iter().copied().fold(Pass::default(), Pass::plus);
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
        let (mut tasks, most) = PASS;
        loop {
            let pass = self.pass(contender, tasks)?;
            if pass.elapsed >= self.length / 8 || tasks == most {
                let fitting = pass.per_second() * self.length.as_secs_f64();
                return Ok((fitting as u64).clamp(PASS.0, most));
            }
            tasks = most.min(tasks * 3);
        }
    }

    /// Repeats passes for as long as another brings the total nearer to the run's length.
    fn run(&self, contender: Contender, tasks: u64) -> anyhow::Result<Pass> {
        let mut total = Pass::default();
        loop {
            let pass = self.pass(contender, tasks)?;
            total = total.plus(pass);
            if total.elapsed + pass.elapsed / 2 >= self.length {
                return Ok(total);
            }
        }
    }

    fn pass(&self, contender: Contender, tasks: u64) -> anyhow::Result<Pass> {
        let Cell {
            setting,
            task,
            shape,
        } = self.cell;
        let flow = Flow {
            shape,
            capacity: setting.capacity,
            tasks,
            work: self.work,
            batch: setting.batch,
        };
        match setting.lineup {
            Lineup::Threads => flow.on_threads(contender),
            _ => flow.on_tokio(self.runtime, contender, task),
        }
        .with_context(|| format!("{contender} failed at {} ({setting})", self.cell.label()))
    }
}
