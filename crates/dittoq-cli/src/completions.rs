//! `dittoq completions` prints a completion script for a shell.

use std::process::ExitCode;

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
    // The script goes to memory first, since the generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "dittoq", &mut script);
    crate::stdout::print(script)?;
    Ok(ExitCode::SUCCESS)
}
