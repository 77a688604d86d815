//! What the arguments and the config ask for, checked before any input is read.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use anyhow::{Context, ensure};
use dittoq::Config;
use dittoq::config::Transport;

use super::Args;
use super::job::Siblings;
use super::journal::{Header, Journal};
use crate::command::{Guard, Runner};
use crate::lines::{Lines, Separator};

/// The name of the one stage, where the config lists none or the arguments have the command.
const STAGE: &str = "run";

#[derive(Debug)]
pub struct Plan {
    pub config: Config,
    /// Never empty.
    pub stages: Vec<(String, Runner)>,
    pub separator: Separator,
    pub keeps_order: bool,
}

impl Plan {
    pub fn new(args: &Args, guard: &Arc<Guard>) -> anyhow::Result<Self> {
        let mut config = args.policy.load()?;
        let mut stages = Vec::new();
        if args.command.is_empty() {
            for (name, words) in configured(&config)? {
                let runner =
                    Runner::new(words, guard).with_context(|| format!("stage {name:?}"))?;
                stages.push((name, runner));
            }
        } else {
            stages.push((STAGE.to_owned(), Runner::new(args.command.clone(), guard)?));
        }
        for (name, _) in &stages {
            config = args.policy.apply(config, name)?;
            ensure!(
                config.settings(name).transport() == Transport::Local,
                "stage {name:?} has its channel on a server, and `dittoq run` works on one \
                 machine; use `dittoq submit` and `dittoq worker`, or set transport = \"local\""
            );
        }
        Ok(Self {
            config,
            stages,
            separator: match args.null {
                true => Separator::Nul,
                false => Separator::Newline,
            },
            keeps_order: args.keep_order,
        })
    }

    /// The most runs that there can be at once.
    pub fn workers(&self) -> usize {
        let names = self.stages.iter().map(|(name, _)| name);
        names.map(|name| self.config.settings(name).workers()).sum()
    }

    pub fn header(&self) -> Header {
        Header::new(self.stages.iter().map(|(_, it)| it.template().words()))
    }

    /// Prints each command that the first stage would run, quoted for a shell.
    pub fn print(&self, journal: Option<&Journal>) -> anyhow::Result<()> {
        const CANNOT_WRITE: &str = "cannot write to standard output";
        let mut out = BufWriter::new(io::stdout().lock());
        let template = self.stages[0].1.template();
        let mut siblings = Siblings::new(journal, None, self.stages.len() == 1);
        for line in Lines::new(io::stdin().lock(), self.separator) {
            if let Some(job) = siblings.job(line.context("standard input")?) {
                let words = Vec::from_iter(template.fill(&job.line.bytes));
                let mut command =
                    shlex::bytes::try_join(words.iter().map(|it| it.as_encoded_bytes()))?;
                command.push(b'\n');
                out.write_all(&command).context(CANNOT_WRITE)?;
            }
        }
        out.flush().context(CANNOT_WRITE)
    }
}

/// The name and the command of each stage in `config`.
fn configured(config: &Config) -> anyhow::Result<Vec<(String, Vec<OsString>)>> {
    let mut names = config.run_stages();
    if names.is_empty() {
        names.push(STAGE.to_owned());
    }
    // A config that lists a stage with no command does not load.
    let stage = |name: String| {
        let settings = config.settings(&name);
        let words = settings.command().context(
            "no command to run; give one, as in `dittoq run -- gzip {}`, \
             or list `stages` under [run] in a config",
        )?;
        Ok((name, words.iter().map(OsString::from).collect()))
    };
    names.into_iter().map(stage).collect()
}
