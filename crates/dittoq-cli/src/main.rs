//! The `dittoq` command.

mod bench;
mod check;
mod config;
mod soak;

use std::process::ExitCode;

use clap::Parser;

/// The exit status for bad input, as clap has it for bad arguments.
const BAD_INPUT: u8 = 2;

/// Runs idempotent jobs, and checks the queues and stacks under them.
#[derive(Debug, Parser)]
#[command(name = "dittoq", version)]
enum Command {
    Config(config::Args),
    Bench(bench::Args),
    Soak(soak::Args),
    Check(check::Args),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Config(args) => config::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Soak(args) => soak::run(args),
        Command::Check(args) => check::run(args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("dittoq: {error:#}");
        ExitCode::from(BAD_INPUT)
    })
}
