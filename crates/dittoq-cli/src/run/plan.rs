//! What the arguments and the config ask for. All of it is validated before any input is read.

use std::ffi::OsString;

use anyhow::{Context, ensure};
use dittoq::Config;
use dittoq::config::{Duplicates, Hedge, Settings, Transport};

use super::args::Args;
use super::halt::Halt;
use super::job_factory::KeyScheme;
use super::journal::Header;
use crate::command::{Command, Limits, Template};
use crate::lines::Separator;

/// The name of the only stage, if the arguments give the command or the config lists no stages.
const DEFAULT_STAGE: &str = "run";

#[derive(Debug)]
pub struct Stage {
    pub name: String,
    pub command: Command,
    pub limits: Limits,
    pub key_scheme: KeyScheme,
}

#[derive(Debug)]
pub struct Plan {
    pub config: Config,
    /// There is at least one stage.
    pub stages: Vec<Stage>,
    pub separator: Separator,
    pub keeps_order: bool,
    pub tags: bool,
    /// Whether lines are printed as they come.
    pub is_live: bool,
    pub halt: Halt,
}

impl Plan {
    pub fn new(args: &Args) -> anyhow::Result<Self> {
        ensure!(
            !(args.line_buffer && args.keep_order),
            "--line-buffer prints each line as it comes, and --keep-order holds it until its turn; \
             use one of them, and --tag to tell the jobs' lines apart"
        );
        let command = |words| {
            args.job_options
                .command(words, args.max_args.map(|it| it as usize))
        };
        let mut config = args.job_options.load()?;
        let mut commands = Vec::new();
        if args.command.is_empty() {
            for (name, words) in configured_stages(&config)? {
                let command = command(words).with_context(|| format!("stage {name:?}"))?;
                commands.push((name, command));
            }
        } else {
            commands.push((DEFAULT_STAGE.to_owned(), command(args.command.clone())?));
        }
        let (last, mut stages) = (commands.len() - 1, Vec::new());
        for (index, (name, command)) in commands.into_iter().enumerate() {
            let limits;
            (config, limits) = args.job_options.apply(config, &name)?;
            let is_numbered = command.template.is_numbered();
            ensure!(
                !(is_numbered && index > 0 && args.journal.is_some()),
                "stage {name:?} has {{#}}, and a resumed run would give its numbers to other \
                 jobs; with --journal, use {{#}} in the first stage only"
            );
            let transport = config.settings(&name).transport();
            ensure!(
                transport == Transport::Local,
                "stage {name:?} has transport = {:?}, and `dittoq run` keeps its jobs in memory; \
                 use `dittoq submit` and `dittoq worker`, or set transport = \"local\"",
                transport.name()
            );
            if args.line_buffer {
                refuse_races(&config.settings(&name), &name)?;
            }
            let template = &command.template;
            let has_independent_lines = args.max_args.is_some() && !template.is_positional();
            let key_scheme = match (is_numbered, index == last) {
                (true, _) => KeyScheme::Number,
                (false, true) if has_independent_lines => KeyScheme::EachLine,
                (false, true) => KeyScheme::Line,
                (false, false) => KeyScheme::Repeat,
            };
            stages.push(Stage {
                name,
                command,
                limits,
                key_scheme,
            });
        }
        Ok(Self {
            config,
            stages,
            separator: Separator::from_null_option(args.null),
            keeps_order: args.keep_order,
            tags: args.tag,
            is_live: args.line_buffer,
            halt: args.halt,
        })
    }

    /// Returns the maximum number of concurrent runs, over all stages.
    pub fn workers(&self) -> usize {
        self.stages.iter().map(|it| it.limits.jobs).sum()
    }

    pub fn templates(&self) -> impl Iterator<Item = &Template> {
        self.stages.iter().map(|it| &it.command.template)
    }

    pub fn header(&self) -> Header {
        let has_key_per_line = self
            .stages
            .iter()
            .map(|it| it.key_scheme == KeyScheme::EachLine);
        Header::new(self.templates().zip(has_key_per_line))
    }
}

/// Fails if a job of the stage may run twice at once, since both runs would print its lines.
fn refuse_races(settings: &Settings, stage: &str) -> anyhow::Result<()> {
    for (races, what, remedy) in [
        (settings.hedge() != Hedge::Off, "hedges", "pass --hedge off"),
        (
            settings.duplicates() == Duplicates::Run,
            r#"has duplicates = "run""#,
            r#"set duplicates = "skip""#,
        ),
    ] {
        ensure!(
            !races,
            "stage {stage:?} {what}, and --line-buffer cannot take back the lines of a run that \
             loses its race; {remedy}, or leave out --line-buffer"
        );
    }
    Ok(())
}

/// Returns the name and the command of each stage in `config`.
fn configured_stages(config: &Config) -> anyhow::Result<Vec<(String, Vec<OsString>)>> {
    let mut names = config.run_stages();
    if names.is_empty() {
        names.push(DEFAULT_STAGE.to_owned());
    }
    // A config that lists a stage with no command does not load, so only the default stage can lack
    // one.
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
