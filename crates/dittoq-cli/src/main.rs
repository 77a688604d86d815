//! The `dittoq` command.

mod admin;
mod bench;
mod check;
mod command;
mod completions;
mod config;
mod console;
mod escape;
mod exit_status;
mod job_options;
mod lines;
mod overrides;
mod run;
mod shutdown;
mod signals;
mod soak;
mod stderr;
mod stdout;
mod store;
mod strategy_options;
mod table;
mod text;
mod threads;
mod writer;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// Runs idempotent jobs, and checks the queues and stacks under them.
#[derive(Debug, Parser)]
#[command(name = "dittoq", version)]
#[command(after_help = "Examples:
  find . -type f -print0 | dittoq run -0 -- sha256sum
  dittoq config check dittoq.toml
  dittoq help run")]
enum Subcommand {
    Run(run::Args),
    Submit(store::submit::Args),
    Worker(store::worker::Args),
    Queue(store::queue::Args),
    Ui(store::ui::Args),
    Config(config::Args),
    Bench(bench::Args),
    Soak(soak::Args),
    Check(check::Args),
    Completions(completions::Args),
}

fn main() -> ExitCode {
    if command::Watchdog::run_if_requested() {
        return ExitCode::SUCCESS;
    }
    let outcome = match Subcommand::parse() {
        Subcommand::Run(args) => run::run(args),
        Subcommand::Submit(args) => store::submit::run(args),
        Subcommand::Worker(args) => store::worker::run(args),
        Subcommand::Queue(args) => store::queue::run(args),
        Subcommand::Ui(args) => store::ui::run(args),
        Subcommand::Config(args) => config::run(args),
        Subcommand::Bench(args) => bench::run(args),
        Subcommand::Soak(args) => soak::run(args),
        Subcommand::Check(args) => check::run(args),
        Subcommand::Completions(args) => completions::run(args, Subcommand::command()),
    };
    let status = outcome.unwrap_or_else(|error| {
        stderr::report(&format!("{error:#}"));
        ExitCode::from(exit_status::BAD_INPUT)
    });
    signals::exit(status)
}
