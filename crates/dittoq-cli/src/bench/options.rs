//! The options that describe the load.

use std::fmt;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use dittoq::Capacity;

use crate::strategy_options::{count_from, duration};

/// The sizes of plain task for which the loops are compiled.
const PLAIN_SIZES: [usize; 4] = [8, 64, 256, 1024];

const MAX_TASK_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct LoadOptions {
    /// How many senders share the channel
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = count_from(1))]
    pub senders: usize,

    /// How many receivers share the channel
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = count_from(1))]
    pub receivers: usize,

    /// The size of a task in bytes; without --heap, it is rounded up to 8, 64, 256 or 1024
    #[arg(long, value_name = "BYTES", default_value_t = 8)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_TASK_BYTES))]
    task_size: usize,

    /// Keep each task's bytes on the heap, as a String does; this is implied above 1024 bytes
    #[arg(long)]
    heap: bool,

    /// How long a receiver computes for each task, such as 200ns or 1ms
    #[arg(long, value_name = "DURATION", default_value = "0ns", value_parser = duration)]
    pub work: Duration,

    /// How many tasks the channel holds, or "unbounded"
    #[arg(long, value_name = "N", default_value_t, value_parser = capacity)]
    pub capacity: Capacity,

    /// The maximum number of tasks in one send or receive
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count_from(1))]
    pub batch: usize,

    /// Give each sender and receiver a thread, instead of a tokio task
    #[arg(long)]
    pub threads: bool,
}

impl LoadOptions {
    /// Returns the size of a task if it is plain data, or `None` if it is on the heap.
    pub fn plain_size(&self) -> Option<usize> {
        let fits = |&size: &usize| !self.heap && self.task_size <= size;
        PLAIN_SIZES.into_iter().find(fits)
    }

    pub fn task_bytes(&self) -> usize {
        self.plain_size().unwrap_or(self.task_size)
    }
}

fn capacity(text: &str) -> Result<Capacity, &'static str> {
    let unbounded = text.eq_ignore_ascii_case("unbounded");
    (unbounded.then_some(Capacity::Unbounded))
        .or_else(|| Capacity::bounded(text.parse::<u32>().ok()? as usize))
        .ok_or("expected a number from 1 to 4294967295, or \"unbounded\"")
}

impl fmt::Display for LoadOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            senders,
            receivers,
            work,
            capacity,
            batch,
            ..
        } = self;
        let on = if self.threads { "threads" } else { "tokio" };
        let kind = self.plain_size().map_or("heap", |_| "plain");
        write!(
            f,
            "Senders × receivers {senders}×{receivers} on {on}, capacity {capacity}, \
             {}-byte {kind} tasks, {batch} a call, {work:?} of work each",
            self.task_bytes()
        )
    }
}
