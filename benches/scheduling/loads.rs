//! A stage that holds very many keys, or very many delayed tasks, at once.

use std::fmt;
use std::time::Duration;

use anyhow::ensure;
use dittoq::{Config, Pipeline};

pub const SIZES: [u64; 2] = [100_000, 1_000_000];

#[derive(Clone, Copy)]
pub enum Load {
    /// Each task has a key of its own, and all are queued before any runs.
    Keys,
    /// The tasks come due in a random order, and all are sent before the first is due.
    Delays,
}

impl Load {
    pub const ALL: [Self; 2] = [Self::Keys, Self::Delays];

    /// Calls `observe` before the tasks are sent, when all wait, and when all have ended.
    pub async fn run(self, tasks: u64, mut observe: impl FnMut()) -> anyhow::Result<()> {
        let mut pipeline = Pipeline::new(&"defaults.capacity = 'unbounded'".parse::<Config>()?);
        if let Self::Keys = self {
            pipeline = pipeline.partition_by(|task: &u64| *task);
        }
        let pipeline = pipeline.stage("load", |task: u64| async move { Ok(task) });
        let pipeline = pipeline.discard_outputs().start()?;
        let (input, control) = (pipeline.input(), pipeline.control());
        observe();
        match self {
            Self::Keys => {
                control.pause("load").await?;
                for task in 0..tasks {
                    input.send(task).await?;
                }
            }
            Self::Delays => {
                let (mut rng, span) = (fastrand::Rng::with_seed(tasks), 2 * tasks);
                for task in 0..tasks {
                    let delay = Duration::from_micros(2 * span + rng.u64(..span));
                    input.task(task).delay(delay).send().await?;
                }
            }
        }
        ensure!(control.stats().pending == tasks, "some ran too soon");
        observe();
        control.resume("load").await?;
        control.idle().await;
        // A worker lets go of a task's partition just after the task has ended.
        tokio::time::sleep(Duration::from_millis(100)).await;
        observe();
        ensure!(
            pipeline.join().await.stats.outputs == tasks,
            "tasks were lost"
        );
        Ok(())
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Keys => "keys",
            Self::Delays => "delayed tasks",
        })
    }
}
