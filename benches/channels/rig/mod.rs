//! The contenders behind one interface, and the flow of tasks through them.

mod contender;
mod ends;
mod flow;
mod task;

use std::fmt;
use std::str::FromStr;

use anyhow::Context;
use dittoq::Config;
use dittoq_benches::{cores, output_path};
use tokio::runtime::{self, Runtime};

pub use contender::{Contender, Scenario};
pub use ends::{Rx, Tx};
pub use flow::{Flow, Pass};
pub use task::{Task, TaskKind};

/// How many senders and receivers share a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub senders: usize,
    pub receivers: usize,
}

impl Shape {
    pub const fn new(senders: usize, receivers: usize) -> Self {
        Self { senders, receivers }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}×{}", self.senders, self.receivers)
    }
}

impl FromStr for Shape {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let count = |text: &str| text.parse().ok().filter(|&count| count > 0);
        text.split_once(['x', '×'])
            .and_then(|(senders, receivers)| Some(Self::new(count(senders)?, count(receivers)?)))
            .ok_or("expected senders and receivers, such as 4x1")
    }
}

/// A runtime as `#[tokio::main]` makes it.
pub fn runtime() -> anyhow::Result<Runtime> {
    let mut builder = runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(cores()).enable_all().build();
    runtime.context("cannot start tokio")
}

/// Does the set-up that each library asks for. dittoq's metrics are on until the result drops.
pub fn set_up(name: &str) -> anyhow::Result<impl Sized + use<>> {
    crossfire::detect_backoff_cfg();
    let file = output_path(&format!("{name}.prom"))?;
    let config: Config = format!("[metrics]\nfile = {file:?}").parse()?;
    Ok(dittoq::metrics::install(&config)?)
}
