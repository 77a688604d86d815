//! The options of every subcommand that runs jobs. Each is a key of the config, and wins over it.

use std::path::PathBuf;

use anyhow::Context;
use dittoq::Config;

#[derive(Debug, clap::Args)]
pub struct Policy {
    /// How many jobs run at once [default: the number of cores]
    #[arg(short, long, value_name = "N")]
    jobs: Option<String>,

    /// How many more attempts a job has after it fails [default: 0]
    #[arg(long, value_name = "N")]
    retries: Option<String>,

    /// Kill an attempt that lasts this long, such as 30s or 5m
    #[arg(long, value_name = "DURATION")]
    timeout: Option<String>,

    /// Let an idle worker race a job that outlasts a duration, or a percentile such as p95
    #[arg(long, value_name = "WHEN")]
    hedge: Option<String>,

    /// Read settings from this TOML file; the other options win over it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Serve Prometheus metrics at this address, such as 127.0.0.1:9464
    #[arg(long, value_name = "ADDR")]
    metrics: Option<String>,
}

impl Policy {
    /// The file and the environment, with `--metrics` over them.
    pub fn load(&self) -> anyhow::Result<Config> {
        let config = match &self.config {
            Some(file) => Config::load(file)?,
            None => Config::from_env()?,
        };
        set(config, "--metrics", "metrics.listen", &self.metrics)
    }

    /// `config` with the other options over the section of `stage`.
    pub fn apply(&self, mut config: Config, stage: &str) -> anyhow::Result<Config> {
        for (option, key, value) in [
            ("--jobs", "workers", &self.jobs),
            ("--retries", "retries", &self.retries),
            ("--timeout", "timeout", &self.timeout),
            ("--hedge", "hedge", &self.hedge),
        ] {
            config = set(config, option, &format!("channels.{stage}.{key}"), value)?;
        }
        Ok(config)
    }
}

fn set(config: Config, option: &str, path: &str, to: &Option<String>) -> anyhow::Result<Config> {
    match to {
        Some(value) => config.with_setting(path, value).context(option.to_owned()),
        None => Ok(config),
    }
}
