//! The cells of the throughput benchmark, and the sections that name groups of them.

use std::fmt;
use std::time::Duration;

use dittoq::Capacity;

use crate::rig::{Contender, Shape, TaskKind};

pub const SHAPES: [Shape; 5] = [
    Shape::new(1, 1),
    Shape::new(1, 4),
    Shape::new(4, 1),
    Shape::new(4, 4),
    Shape::new(16, 16),
];
pub const SMALL: Capacity = bounded(16);
pub const USUAL: Capacity = bounded(1024);
pub const WORK: Duration = Duration::from_nanos(200);
pub const BATCH: usize = 32;

const CAPACITIES: [Capacity; 3] = [USUAL, SMALL, Capacity::Unbounded];
const HEADLINE_TASKS: [TaskKind; 2] = [TaskKind::U64, TaskKind::String];
const TASKS: [TaskKind; 3] = [TaskKind::U64, TaskKind::String, TaskKind::Block];

const fn bounded(tasks: usize) -> Capacity {
    Capacity::Bounded(std::num::NonZeroUsize::new(tasks).unwrap())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Section {
    /// Five shapes at capacity 1,024, with u64 and String, on tokio
    Headline,
    /// Batches of 32 u64, and the single calls to compare them with
    Batch,
    /// The headline grid at capacity 16
    Small,
    /// The headline grid, unbounded
    Unbounded,
    /// The headline grid with 200 ns of work a task
    Work,
    /// Every shape, capacity, task, work and batch on tokio
    Grid,
    /// Blocking calls on threads, beside a single-producer ring
    Threads,
    /// The headline grid on every strategy, without peers
    Strategies,
    /// The time from a send to the parked receiver's return
    Latency,
    /// The CPU that parked receivers use
    Idle,
}

/// Who runs in a cell, and on what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lineup {
    Tokio,
    Threads,
    Strategies,
}

/// What the cells of one table have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    pub lineup: Lineup,
    pub capacity: Capacity,
    pub work: Duration,
    pub batch: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    pub setting: Setting,
    pub task: TaskKind,
    pub shape: Shape,
}

impl Setting {
    pub const HEADLINE: Self = Self {
        lineup: Lineup::Tokio,
        capacity: USUAL,
        work: Duration::ZERO,
        batch: 1,
    };
    pub const BATCH: Self = Self {
        batch: BATCH,
        ..Self::HEADLINE
    };
    pub const THREADS: Self = Self {
        lineup: Lineup::Threads,
        ..Self::HEADLINE
    };

    pub fn cells(self, tasks: &[TaskKind]) -> Vec<Cell> {
        let setting = self;
        let row = |&task| {
            SHAPES.map(|shape| Cell {
                setting,
                task,
                shape,
            })
        };
        tasks.iter().flat_map(row).collect()
    }

    /// A name for its files.
    pub fn slug(self) -> String {
        let (lineup, capacity, batch) = (self.lineup, self.capacity, self.batch);
        format!("{lineup}-{capacity}-{}ns-by{batch}", self.work.as_nanos())
    }
}

impl Section {
    pub fn cells(self) -> Vec<Cell> {
        let headline = Setting::HEADLINE;
        let at = |capacity| Setting {
            capacity,
            ..headline
        };
        match self {
            Self::Headline => headline.cells(&HEADLINE_TASKS),
            Self::Batch => [headline, Setting::BATCH]
                .map(|setting| setting.cells(&[TaskKind::U64]))
                .concat(),
            Self::Small => at(SMALL).cells(&HEADLINE_TASKS),
            Self::Unbounded => at(Capacity::Unbounded).cells(&HEADLINE_TASKS),
            Self::Work => Setting {
                work: WORK,
                ..headline
            }
            .cells(&HEADLINE_TASKS),
            Self::Grid => {
                let mut cells = Vec::new();
                for batch in [1, BATCH] {
                    for work in [Duration::ZERO, WORK] {
                        for setting in CAPACITIES.map(at) {
                            cells.extend(
                                Setting {
                                    work,
                                    batch,
                                    ..setting
                                }
                                .cells(&TASKS),
                            );
                        }
                    }
                }
                cells
            }
            Self::Threads => CAPACITIES
                .map(|capacity| {
                    Setting {
                        capacity,
                        ..Setting::THREADS
                    }
                    .cells(&[TaskKind::U64])
                })
                .concat(),
            Self::Strategies => {
                let lineup = Lineup::Strategies;
                Setting { lineup, ..headline }.cells(&HEADLINE_TASKS)
            }
            Self::Latency | Self::Idle => Vec::new(),
        }
    }
}

impl Cell {
    /// Who runs here: those of `chosen` that can, or the usual line-up if none is chosen.
    pub fn contenders(self, chosen: &[Contender]) -> Vec<Contender> {
        let Setting {
            lineup, capacity, ..
        } = self.setting;
        let mut contenders = match (chosen, lineup) {
            ([], Lineup::Strategies) => Contender::strategies().collect(),
            ([], _) => Contender::usual().collect(),
            _ => chosen.to_vec(),
        };
        contenders.retain(|contender| match lineup {
            Lineup::Tokio => contender.runs_async(self.shape),
            Lineup::Threads => contender.runs_blocking(self.shape, capacity),
            Lineup::Strategies => contender.is_ours(),
        });
        contenders
    }

    /// What sets it apart within its table.
    pub fn label(self) -> String {
        format!("{} {}", self.shape, self.task)
    }
}

impl fmt::Display for Lineup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tokio => "tokio",
            Self::Threads => "threads",
            Self::Strategies => "strategies",
        })
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.lineup {
            Lineup::Tokio => "On tokio",
            Lineup::Threads => "On threads",
            Lineup::Strategies => "Strategies on tokio",
        })?;
        let (capacity, work, batch) = (self.capacity, self.work, self.batch);
        write!(f, ", capacity {capacity}, {work:?} of work, {batch} a call")
    }
}
