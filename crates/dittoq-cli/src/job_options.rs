//! The options that `run` and `worker` share. Most of them override a key of the config.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use dittoq::Config;

use crate::command::{Columns, Command, Limits, Syntax, Template};
use crate::overrides::{load_config, set_option};
use crate::{stderr, threads};

#[derive(Debug, clap::Args)]
pub struct JobOptions {
    /// How many jobs run at once, as a number or as a share of the cores such as 50% [default:
    /// 100%]
    #[arg(short, long, value_name = "N", allow_negative_numbers = true)]
    jobs: Option<String>,

    /// How many times a failed job is retried [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    retries: Option<String>,

    /// Terminate an attempt that lasts this long, such as 30s or 5m
    #[arg(long, value_name = "DURATION")]
    timeout: Option<String>,

    /// How long a job has to clean up when it is terminated, between SIGTERM and SIGKILL
    #[arg(long, value_name = "DURATION", default_value = "5s")]
    kill_after: String,

    /// Start a second run of a slow job on an idle worker, after a duration or after a percentile
    /// of run times such as p95
    #[arg(long, value_name = "WHEN")]
    hedge: Option<String>,

    /// Also replace {.} {/} {//} {/.} {#} and {%}, as GNU parallel does
    ///
    /// For the line dir/a.txt, {.} is dir/a, {/} is a.txt, {//} is dir and {/.} is a. {#} is the
    /// job's number, and {%} is the number of its slot, from 1 to --jobs.
    #[arg(long, overrides_with = "no_expand")]
    expand: bool,

    /// Leave the placeholders of --expand as text, with no question or warning
    #[arg(long, overrides_with = "expand")]
    no_expand: bool,

    /// Split each line into columns at this regular expression, such as , or '\t'
    ///
    /// {1} is the first column, {-1} the last, and {2.} the second without its extension. {} is
    /// every column, each as an argument. A line with too few columns fails. This implies --expand.
    #[arg(short = 'C', long, value_name = "REGEX", allow_hyphen_values = true)]
    colsep: Option<String>,

    /// Read each line as CSV, in which a column in double quotes may contain the separator [default
    /// separator: ,]
    #[arg(long)]
    csv: bool,

    /// Read settings from this TOML file; the other options override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Serve Prometheus metrics at this address, such as 127.0.0.1:9464
    #[arg(long, value_name = "ADDR")]
    metrics: Option<String>,

    /// Serve the admin page, which shows and controls the jobs, at this address, such as
    /// 127.0.0.1:9465
    ///
    /// Any address other than loopback needs a token. Set it as DITTOQ__ADMIN__TOKEN in the
    /// environment, or as token in the config's [admin].
    #[arg(long, value_name = "ADDR")]
    admin: Option<String>,
}

impl JobOptions {
    /// Loads the config from the file and the environment, and applies `--metrics` and `--admin`.
    pub fn load(&self) -> anyhow::Result<Config> {
        let config = load_config(self.config.as_deref())?;
        let config = set_option(config, "--admin", "admin.listen", &self.admin)?;
        set_option(config, "--metrics", "metrics.listen", &self.metrics)
    }

    /// Applies the other options to the section of `stage`. Returns the new config, and the limits
    /// on the stage's runs.
    ///
    /// The timeout moves from the config to the limits. The pipeline's own timeout would count time
    /// spent suspended or waiting for a reader, and would retry a job that is still cleaning up.
    pub fn apply(&self, mut config: Config, stage: &str) -> anyhow::Result<(Config, Limits)> {
        let path = |key| format!("channels.{stage}.{key}");
        let (jobs_option, jobs) = self.jobs()?;
        for (option, key, value) in [
            (&*jobs_option, "workers", &jobs),
            ("--retries", "retries", &self.retries),
            ("--timeout", "timeout", &self.timeout),
            ("--hedge", "hedge", &self.hedge),
        ] {
            config = set_option(config, option, &path(key), value)?;
        }
        let settings = config.settings(stage);
        let limits = Limits {
            jobs: settings.workers(),
            timeout: settings.timeout(),
            kill_after: self.kill_after()?,
        };
        Ok((config.with_setting(&path("timeout"), "off")?, limits))
    }

    /// Returns the name that errors use for `--jobs`, and the option's value. A share of the cores
    /// is converted to a count.
    fn jobs(&self) -> anyhow::Result<(String, Option<String>)> {
        let Some(percent) = self.jobs.as_deref().and_then(|it| it.strip_suffix('%')) else {
            return Ok(("--jobs".to_owned(), self.jobs.clone()));
        };
        let option = format!("--jobs {:?}", format!("{percent}%"));
        let percent = percent.parse().ok().filter(|it: &f64| *it > 0.0);
        let percent = percent.ok_or_else(|| {
            anyhow!(r#"invalid {option}; expected a share of the cores above zero, such as "50%""#)
        })?;
        let cores = threads::cores();
        let jobs = (cores as f64 * percent / 100.0).round().max(1.0) as u64;
        Ok((option + ", which comes to", Some(jobs.to_string())))
    }

    fn kill_after(&self) -> anyhow::Result<Duration> {
        let value = &self.kill_after;
        humantime::parse_duration(value).map_err(|_| {
            anyhow!(r#"invalid --kill-after {value:?}; expected a duration such as "0s" or "30s""#)
        })
    }

    /// Makes a command from `words`. With `max_args`, a job has up to that many lines.
    pub fn command(
        &self,
        words: Vec<OsString>,
        max_args: Option<usize>,
    ) -> anyhow::Result<Command> {
        let separator = self.colsep.as_deref().or(self.csv.then_some(","));
        let syntax = Syntax {
            expands: self.expand || (separator.is_some() && !self.no_expand),
            columns: (separator.map(|it| Columns::new(it, self.csv))).transpose()?,
            max_args,
        };
        Command::new(words, syntax)
    }

    /// Warns of text that looks like a placeholder but will not be replaced, since `mv {} {.}.md`
    /// would move every file to the same name. If `may_ask` is set and there is a terminal, this
    /// fails unless the user agrees to go on.
    pub fn confirm_unexpanded<'a>(
        &self,
        templates: impl IntoIterator<Item = &'a Template>,
        may_ask: bool,
    ) -> anyhow::Result<()> {
        let text = templates.into_iter().find_map(Template::unexpanded);
        let Some(text) = text.filter(|_| !self.no_expand) else {
            return Ok(());
        };
        stderr::report(&format!(
            "{text} is passed on as text, the same for every job; pass --expand to replace it as \
             GNU parallel does, or --no-expand if text is meant"
        ));
        let is_refused = may_ask && stderr::ask("run the command as it is?") == Some(false);
        ensure!(!is_refused, "no job was run");
        Ok(())
    }
}
