//! The runtime of the subcommands that use a store.

use std::process::ExitCode;

use super::log;
use crate::exit_status::CLOSED_PIPE;
use crate::stdout::is_closed_pipe;

/// Runs a subcommand with the stores' log on standard error. A closed pipe ends it quietly.
pub fn block_on(work: impl Future<Output = anyhow::Result<ExitCode>>) -> anyhow::Result<ExitCode> {
    log::install();
    let outcome = crate::threads::block_on(work);
    outcome.or_else(|error| match is_closed_pipe(&error) {
        true => Ok(CLOSED_PIPE.into()),
        false => Err(error),
    })
}
