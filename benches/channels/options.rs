//! The command line.

use std::time::Duration;

use clap::ValueEnum;
use dittoq::Capacity;
use dittoq_benches::Rounds;

use crate::grid::{Cell, Section};
use crate::rig::{Contender, Shape, TaskKind};

/// Measures dittoq's channels against their peers.
///
/// Each filter takes a list with commas. One cell, for a profiler:
/// --headline --shape 4x4 --task u64 --contender set-array --length 1s
#[derive(Debug, clap::Parser)]
pub struct Options {
    /// Short for --section headline
    #[arg(long)]
    headline: bool,

    /// Only these sections
    #[arg(long, value_delimiter = ',')]
    section: Vec<Section>,

    /// Only these of 1x1, 1x4, 4x1, 4x4, 16x16 and 1x16
    #[arg(long, value_delimiter = ',')]
    shape: Vec<Shape>,

    /// Only these tasks
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    task: Vec<TaskKind>,

    /// Only these of 1, 16, 1024 and unbounded
    #[arg(long, value_delimiter = ',', value_parser = capacity)]
    capacity: Vec<Capacity>,

    /// Only these of 0 and 200 nanoseconds of work a task
    #[arg(long, value_delimiter = ',')]
    work: Vec<u128>,

    /// Only these of 1 and 32 tasks a call
    #[arg(long, value_delimiter = ',')]
    batch: Vec<usize>,

    /// These strategies and peers, instead of the usual ones
    #[arg(long, value_delimiter = ',')]
    pub contender: Vec<Contender>,

    /// How long a run lasts [default: 25ms, or 150ms for the headline grid alone]
    #[arg(long, value_parser = length)]
    length: Option<Duration>,

    #[command(flatten)]
    pub rounds: Rounds,
}

impl Options {
    pub fn runs(&self, section: Section) -> bool {
        if self.headline {
            section == Section::Headline || self.section.contains(&section)
        } else {
            admits(&self.section, section)
        }
    }

    fn sections(&self) -> impl Iterator<Item = Section> {
        let all = Section::value_variants().iter().copied();
        all.filter(|&section| self.runs(section))
    }

    pub fn length(&self) -> Duration {
        let headline_alone = self.sections().eq([Section::Headline]);
        let default = Duration::from_millis(if headline_alone { 150 } else { 25 });
        self.length.unwrap_or(default)
    }

    pub fn admits(&self, cell: Cell) -> bool {
        admits(&self.shape, cell.shape)
            && admits(&self.task, cell.task)
            && admits(&self.capacity, cell.setting.capacity)
            && admits(&self.work, cell.setting.work.as_nanos())
            && admits(&self.batch, cell.setting.batch)
            && !cell.contenders(&self.contender).is_empty()
    }

    /// The throughput cells to run, each once, in groups that share a setting.
    pub fn tables(&self) -> Vec<Vec<Cell>> {
        let mut tables: Vec<Vec<Cell>> = Vec::new();
        let cells = self.sections().flat_map(Section::cells);
        for cell in cells.filter(|&cell| self.admits(cell)) {
            match tables.iter_mut().find(|t| t[0].setting == cell.setting) {
                Some(table) if table.contains(&cell) => {}
                Some(table) => table.push(cell),
                None => tables.push(vec![cell]),
            }
        }
        tables
    }
}

fn admits<T: PartialEq>(filter: &[T], value: T) -> bool {
    filter.is_empty() || filter.contains(&value)
}

fn capacity(text: &str) -> Result<Capacity, &'static str> {
    if text == "unbounded" {
        return Ok(Capacity::Unbounded);
    }
    let bounded = text.parse().ok().and_then(Capacity::bounded);
    bounded.ok_or("expected a number above zero, or \"unbounded\"")
}

fn length(text: &str) -> anyhow::Result<Duration> {
    let length = humantime::parse_duration(text)?;
    let allowed = Duration::from_millis(1)..=Duration::from_secs(30);
    anyhow::ensure!(allowed.contains(&length), "expected 1ms to 30s");
    Ok(length)
}
