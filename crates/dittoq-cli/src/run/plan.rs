//! What the arguments and the config ask for, checked before any input is read.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use anyhow::{Context, bail};
use dittoq::Config;

use super::job::Siblings;
use super::journal::{Header, Journal};
use super::{Args, is_closed_pipe};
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
        match self.print_to(&mut BufWriter::new(io::stdout().lock()), journal) {
            Err(error) if is_closed_pipe(&error) => Ok(()),
            printed => printed,
        }
    }

    fn print_to(&self, out: &mut impl Write, journal: Option<&Journal>) -> anyhow::Result<()> {
        const CANNOT_WRITE: &str = "cannot write to standard output";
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
    let command = |name: &str| {
        let settings = config.settings(name);
        Some(Vec::from_iter(
            settings.command()?.iter().map(OsString::from),
        ))
    };
    let names = config.run_stages();
    if names.is_empty() {
        let Some(words) = command(STAGE) else {
            bail!(
                "no command to run; give one, as in `dittoq run -- gzip {{}}`, \
                 or list `stages` under [run] in a config"
            );
        };
        return Ok(vec![(STAGE.to_owned(), words)]);
    }
    let stage = |name: String| match command(&name) {
        Some(words) => Ok((name, words)),
        None => bail!("stage {name:?} has no command; set `command` in [channels.{name}]"),
    };
    names.into_iter().map(stage).collect()
}
