//! The contenders behind one interface, and a pass of tasks through one of them.

mod contender;
mod pass;
mod peers;
mod shape;

use anyhow::Context;
use dittoq::Config;
use dittoq_benches::{cores, output_path};
use tokio::runtime::{self, Runtime};

pub use contender::{Contender, Scenario};
pub use dittoq_load::{Rx, Tx};
pub use pass::{ChannelSpec, TaskKind};
pub use shape::Shape;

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
