//! `dittoq config` checks a config file, and prints the settings in effect.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::SystemTime;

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
    /// a program that loads the file would. Comments at its end give the next three ticks of each
    /// schedule. The exit status is 0 for a valid config, and 2 otherwise.
    #[command(after_help = EXAMPLES)]
    Check {
        /// The TOML file
        file: PathBuf,
    },
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let Action::Check { file } = args.action;
    let config = Config::load(file)?;
    crate::stdout::print(config.to_string() + &next_ticks(&config))?;
    Ok(ExitCode::SUCCESS)
}

/// Returns TOML comments with the next three ticks of each schedule.
fn next_ticks(config: &Config) -> String {
    let mut text = String::new();
    for name in config.schedule_names() {
        let Some(schedule) = config.schedule(&name) else {
            text += &format!("\n# The schedule {name:?} has no cron, so it cannot be used.\n");
            continue;
        };
        let ticks = schedule.ticks_after(SystemTime::now()).take(3);
        let ticks: String = ticks.map(|tick| format!("#   {tick}\n")).collect();
        text += &match ticks.is_empty() {
            true => format!("\n# The schedule {name:?} is off.\n"),
            false => format!("\n# The next ticks of the schedule {name:?}:\n{ticks}"),
        };
    }
    text
}
