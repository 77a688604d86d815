//! The subcommands for a channel on a NATS server.
//!
//! Lines go in through [`submit`], each as a [`task`]. A [`worker`] runs a command on them, and
//! [`queue`] shows what the server holds.

mod log;
pub mod queue;
mod serve;
pub mod submit;
mod task;
pub mod worker;

use std::path::PathBuf;
use std::process::ExitCode;

use dittoq::Config;

use crate::policy::{set, set_option};

/// A channel, and the server that has it.
#[derive(Debug, clap::Args)]
struct Place {
    /// The name of the channel
    channel: String,

    /// The NATS server, such as nats://queue:4222 [default: url in the config's nats section]
    #[arg(long, value_name = "URL")]
    server: Option<String>,
}

impl Place {
    /// `config` with the server over it, and with the channel on that server.
    fn apply(&self, config: Config) -> anyhow::Result<Config> {
        let config = set_option(config, "--server", "nats.url", &self.server)?;
        anyhow::ensure!(
            config.nats().url.is_some(),
            "no NATS server is named; pass --server, or set DITTOQ__NATS__URL, or url in [nats]"
        );
        set(config, &self.channel, &[("transport", "nats")])
    }
}

/// The arguments of a subcommand that runs no jobs.
#[derive(Debug, clap::Args)]
struct Target {
    #[command(flatten)]
    place: Place,

    /// Read settings from this TOML file; the other options win over it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Target {
    fn load(&self) -> anyhow::Result<Config> {
        let config = (self.config.as_ref()).map_or_else(Config::from_env, Config::load)?;
        self.place.apply(config)
    }
}

/// Runs a subcommand, and does not wait for the reads and writes that it leaves blocked.
fn block_on(work: impl Future<Output = anyhow::Result<ExitCode>>) -> anyhow::Result<ExitCode> {
    log::install();
    let outcome = crate::threads::block_on(work);
    outcome.or_else(|error| match crate::run::is_closed_pipe(&error) {
        true => Ok(crate::run::CLOSED_PIPE.into()),
        false => Err(error),
    })
}

/// Such as "1 task" or "2 tasks".
fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
