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
/// Where receivers race each other the most.
pub const FAN_OUTS: [Shape; 2] = [Shape::new(1, 4), Shape::new(1, 16)];
pub const ONE: Capacity = bounded(1);
pub const SMALL: Capacity = bounded(16);
pub const USUAL: Capacity = bounded(1024);
pub const WORK: Duration = Duration::from_nanos(200);
pub const BATCH: usize = 32;

const CAPACITIES: [Capacity; 4] = [USUAL, SMALL, ONE, Capacity::Unbounded];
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
    /// The same with 200 ns of work a task
    SmallWork,
    /// The headline grid at capacity 1
    One,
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
    /// The arrays with multiplicity beside the exact one, at 1x4 and 1x16
    Multiplicity,
    /// The time from a send to the parked receiver's return
    Latency,
    /// The CPU that parked receivers use
    Idle,
    /// The CPU used at 1,000 and 100,000 tasks a second
    Load,
    /// The time to make and drop a channel of 16
    Making,
}

/// Who runs in a cell, and on what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lineup {
    Tokio,
    Threads,
    Strategies,
    Arrays,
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
    pub const ARRAYS: Self = Self {
        lineup: Lineup::Arrays,
        ..Self::HEADLINE
    };

    pub fn cells(self, tasks: &[TaskKind]) -> Vec<Cell> {
        let shapes: &[Shape] = match self.lineup {
            Lineup::Arrays => &FAN_OUTS,
            _ => &SHAPES,
        };
        let row = |&task| {
            shapes.iter().map(move |&shape| Cell {
                setting: self,
                task,
                shape,
            })
        };
        tasks.iter().flat_map(row).collect()
    }

    pub fn with_work(self, work: Duration) -> Self {
        Self { work, ..self }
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
            Self::SmallWork => at(SMALL).with_work(WORK).cells(&HEADLINE_TASKS),
            Self::One => at(ONE).cells(&HEADLINE_TASKS),
            Self::Work => headline.with_work(WORK).cells(&HEADLINE_TASKS),
            Self::Multiplicity => [Duration::ZERO, WORK]
                .map(|work| {
                    Setting::ARRAYS
                        .with_work(work)
                        .cells(&[TaskKind::U64, TaskKind::Block])
                })
                .concat(),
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
            // At capacity 1, crossfire's threads spin for minutes if they outnumber the cores.
            Self::Threads => [USUAL, SMALL, Capacity::Unbounded]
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
            Self::Latency | Self::Idle | Self::Load | Self::Making => Vec::new(),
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
            ([], Lineup::Arrays) => Contender::TUNED.to_vec(),
            ([], _) => Contender::usual().collect(),
            _ => chosen.to_vec(),
        };
        contenders.retain(|contender| match lineup {
            Lineup::Tokio => contender.supports_async(self.shape, capacity),
            Lineup::Threads => contender.supports_blocking(self.shape, capacity),
            Lineup::Strategies | Lineup::Arrays => contender.is_ours(),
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
            Self::Arrays => "arrays",
        })
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.lineup {
            Lineup::Tokio => "On tokio",
            Lineup::Threads => "On threads",
            Lineup::Strategies => "Strategies on tokio",
            Lineup::Arrays => "The arrays on tokio",
        })?;
        let (capacity, work, batch) = (self.capacity, self.work, self.batch);
        write!(f, ", capacity {capacity}, {work:?} of work, {batch} a call")
    }
}
