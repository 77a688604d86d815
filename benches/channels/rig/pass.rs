//! One pass of the load generator through a contender's channel.

use std::fmt;
use std::time::Duration;

use anyhow::ensure;
use dittoq::Capacity;
use dittoq_load::{Load, Loops, Measurement, Pass, Plain, Rx, Task, Tx};
use tokio::runtime::Runtime;

use super::contender::{Contender, Scenario};
use super::shape::Shape;

/// A pass on tokio that takes this long has lost a wake-up.
const TIMEOUT: Duration = Duration::from_secs(60);

/// The types of task that are measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TaskKind {
    U64,
    String,
    #[value(name = "256b")]
    Block,
}

impl fmt::Display for TaskKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::U64 => "u64",
            Self::String => "String",
            Self::Block => "256 B",
        })
    }
}

/// The channel that a pass opens.
#[derive(Clone, Copy, Debug)]
pub struct ChannelSpec {
    pub contender: Contender,
    pub shape: Shape,
    pub capacity: Capacity,
}

impl ChannelSpec {
    /// Runs `load` with a tokio task for each end.
    pub fn pass_on_tokio(
        self,
        runtime: &Runtime,
        load: Load,
        task: TaskKind,
    ) -> anyhow::Result<Measurement> {
        let (contender, shape, capacity) = (self.contender, self.shape, self.capacity);
        let loops = match task {
            TaskKind::U64 => contender.run_async::<u64, _>(shape, capacity, load),
            TaskKind::String => contender.run_async::<String, _>(shape, capacity, load),
            TaskKind::Block => contender.run_async::<Plain<32>, _>(shape, capacity, load),
        };
        self.verify(loops.run_on_tokio(runtime, TIMEOUT)?)
    }

    /// Runs `load` with a thread for each end, and with `u64` tasks.
    pub fn pass_on_threads(self, load: Load) -> anyhow::Result<Measurement> {
        let loops = (self.contender).run_blocking::<u64, _>(self.shape, self.capacity, load);
        self.verify(loops.run_on_threads()?)
    }

    fn verify(self, pass: Pass) -> anyhow::Result<Measurement> {
        let measurement = pass.verify()?;
        let duplicates = measurement.duplicates;
        ensure!(
            duplicates == 0 || self.contender.may_duplicate(),
            "an exact channel made {duplicates} duplicates"
        );
        Ok(measurement)
    }
}

impl<T: Task> Scenario<T> for Load {
    type Output = Loops;

    fn run(self, senders: Vec<impl Tx<T>>, receivers: Vec<impl Rx<T>>) -> Loops {
        self.loops(senders, receivers)
    }
}
