//! `dittoq completions`.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Context;
use clap_complete::Shell;

/// Print a script that completes dittoq's subcommands and options
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq completions bash > ~/.local/share/bash-completion/completions/dittoq
  dittoq completions zsh > ~/.zfunc/_dittoq
  dittoq completions fish > ~/.config/fish/completions/dittoq.fish")]
pub struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(args: Args, mut command: clap::Command) -> anyhow::Result<ExitCode> {
    // The generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "dittoq", &mut script);
    match io::stdout().write_all(&script) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        written => written.context("cannot write to standard output")?,
    }
    Ok(ExitCode::SUCCESS)
}
