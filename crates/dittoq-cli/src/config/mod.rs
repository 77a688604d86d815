//! `dittoq config`.

use std::path::PathBuf;
use std::process::ExitCode;

use dittoq::Config;

const EXAMPLES: &str = "Examples:
  dittoq config check config/dittoq.toml
  DITTOQ__CHANNELS__HASH__WORKERS=8 dittoq config check config/dittoq.toml";

/// Work with config files
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Print the settings in effect for each channel, or every error in the file
    ///
    /// The output is TOML, with secrets masked. It includes the DITTOQ__ environment variables, as
    /// a program that loads the file would. The exit status is 0 for a valid config, and 2 otherwise.
    #[command(after_help = EXAMPLES)]
    Check {
        /// The TOML file
        file: PathBuf,
    },
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let Action::Check { file } = args.action;
    let config = Config::load(file)?;
    crate::stdout::print(config.to_string())?;
    Ok(ExitCode::SUCCESS)
}
