//! Measures one strategy under the load that the options describe.

use std::time::Duration;

use anyhow::{Context, anyhow};
use dittoq::Strategy;
use dittoq_load::{Blocking, Heap, Load, Measurement, Plain, Task, Work, calibrate, repeat_for};
use tokio::runtime::Runtime;

use super::options::LoadOptions;

/// The maximum size of the tasks that a pass may leave queued.
const MAX_QUEUED_BYTES: u64 = 512 << 20;
/// The number of bytes that a strategy may add to each task.
const TASK_OVERHEAD: u64 = 128;
/// The maximum size of all receivers' tallies. Each tally has a bit for every task of the pass.
const MAX_TALLY_BYTES: u64 = 64 << 20;

#[derive(Debug)]
pub struct Bench {
    options: LoadOptions,
    work: Work,
    /// About how long one measurement lasts.
    length: Duration,
    /// This is `None` with `--threads`.
    runtime: Option<Runtime>,
}

impl Bench {
    pub fn new(options: LoadOptions, length: Duration) -> anyhow::Result<Self> {
        let runtime = (!options.threads).then(Runtime::new).transpose();
        Ok(Self {
            options,
            work: Work::lasting(options.work),
            length,
            runtime: runtime.context("cannot start tokio")?,
        })
    }

    /// Runs passes that do not count, and returns the number of tasks for those that do.
    pub fn warm_up(&self, strategy: Strategy) -> anyhow::Result<u64> {
        let max = self.max_tasks();
        let min = (self.options.senders.max(self.options.receivers) as u64).min(max);
        calibrate(self.length, self.length / 8, min..=max, |tasks| {
            self.pass(strategy, tasks)
        })
    }

    /// Makes one measurement, from passes of `tasks` tasks each.
    pub fn measure(&self, strategy: Strategy, tasks: u64) -> anyhow::Result<Measurement> {
        repeat_for(self.length, || self.pass(strategy, tasks))
    }

    /// Returns the largest number of tasks for which a pass stays within the limits on memory.
    fn max_tasks(&self) -> u64 {
        let options = &self.options;
        let max_queued = MAX_QUEUED_BYTES / (options.task_bytes() as u64 + TASK_OVERHEAD);
        let max_tallied = 8 * MAX_TALLY_BYTES / options.receivers as u64;
        let in_batches = ((options.senders + options.receivers) * options.batch) as u64;
        match options.capacity.limit() {
            Some(capacity) if capacity as u64 + in_batches <= max_queued => max_tallied,
            _ => max_queued.min(max_tallied),
        }
    }

    fn pass(&self, strategy: Strategy, tasks: u64) -> anyhow::Result<Measurement> {
        match self.options.plain_size() {
            Some(8) => self.pass_of::<Plain<1>>(strategy, tasks),
            Some(64) => self.pass_of::<Plain<8>>(strategy, tasks),
            Some(256) => self.pass_of::<Plain<32>>(strategy, tasks),
            Some(_) => self.pass_of::<Plain<128>>(strategy, tasks),
            None => self.pass_of::<Heap>(strategy, tasks),
        }
    }

    fn pass_of<T: Task>(&self, strategy: Strategy, tasks: u64) -> anyhow::Result<Measurement> {
        let options = &self.options;
        let (tx, rx) = dittoq::channel("bench").strategy(strategy).build::<T>()?;
        tx.set_capacity(options.capacity);
        let load = Load {
            tasks,
            task_bytes: options.task_bytes(),
            batch: options.batch,
            work: self.work,
        };
        let (senders, receivers) = (options.senders, options.receivers);
        // Threads make the async calls for batches, since `Blocking` moves tasks one by one.
        let loops = if options.threads && options.batch == 1 {
            load.loops(
                vec![Blocking(tx); senders],
                vec![Blocking(rx.clone()); receivers],
            )
        } else {
            load.loops(vec![tx; senders], vec![rx.clone(); receivers])
        };
        let pass = match &self.runtime {
            Some(runtime) => loops.run_on_tokio(runtime, Duration::MAX),
            None => loops.run_on_threads(),
        };
        let verified = pass.inspect_err(|_| rx.close())?.verify();
        verified
            .and_then(|it| it.check_stats(rx.stats()))
            .map_err(|error| {
                anyhow!("{strategy}: {error}; run `dittoq soak --strategy {strategy}`")
            })
    }
}
