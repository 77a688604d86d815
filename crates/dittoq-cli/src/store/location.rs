//! Chooses the store of a channel, from the arguments and the config.

use std::path::PathBuf;

use anyhow::{bail, ensure};
use dittoq::Config;
use dittoq::config::Transport;

use super::dead_letters::{DEAD_SUFFIX, refuse_dead_letters};
use crate::overrides::{load_config, set_channel_keys, set_option};
use crate::stderr::report;

/// The arguments that name a channel and its store.
#[derive(Debug, clap::Args)]
pub struct ChannelLocation {
    /// The name of the channel
    pub channel: String,

    #[command(flatten)]
    store: StoreOption,
}

/// The option that names a store.
#[derive(Debug, clap::Args)]
pub struct StoreOption {
    /// The store, as sqlite:PATH, postgres://HOST/DATABASE or nats://HOST:PORT [default: the store
    /// in the config, or else dittoq.db in the working directory]
    #[arg(long, value_name = "STORE")]
    server: Option<String>,
}

impl StoreOption {
    /// Applies `--server` to `config`. Returns the new config, and the transport that is chosen for
    /// `channel`, or for all channels if that is `None`.
    pub fn apply(
        &self,
        mut config: Config,
        channel: Option<&str>,
    ) -> anyhow::Result<(Config, Transport)> {
        let transport = match &self.server {
            Some(server) => {
                let (transport, key, value) = parse(server)?;
                config = set_option(config, "--server", key, &Some(value.to_owned()))?;
                transport
            }
            None => configured(&config, channel)?,
        };
        match transport {
            Transport::Nats => ensure!(
                config.nats().url.is_some(),
                "no NATS server is named; pass --server, or set DITTOQ__NATS__URL, or url in [nats]"
            ),
            Transport::Postgres => ensure!(
                config.postgres().url.is_some(),
                "no PostgreSQL server is named; pass --server, or set DITTOQ__POSTGRES__URL, or \
                 url in [postgres]"
            ),
            Transport::Sqlite if config.sqlite().path.is_none() => {
                report("using dittoq.db in the working directory; --server names another store");
            }
            _ => {}
        }
        Ok((config, transport))
    }
}

impl ChannelLocation {
    /// Applies `--server` to `config`, and sets the channel's transport to the chosen store.
    pub fn apply(&self, config: Config) -> anyhow::Result<Config> {
        let (config, transport) = self.store.apply(config, Some(&self.channel))?;
        set_channel_keys(config, &self.channel, &[("transport", transport.name())])
    }

    /// Puts the channel `other` in the same store. `config` must come from [`apply`](Self::apply).
    pub fn add(&self, config: Config, other: &str) -> anyhow::Result<Config> {
        let [ours, theirs] = [&self.channel, other].map(|it| config.settings(it).transport());
        ensure!(
            self.store.server.is_some() || [Transport::Local, ours].contains(&theirs),
            "channel {other:?} has transport = {:?}, and channel {:?} is on {:?}; put both in one \
             store",
            theirs.name(),
            self.channel,
            ours.name()
        );
        refuse_dead_letters(other, ours)?;
        set_channel_keys(config, other, &[("transport", ours.name())])
    }
}

/// The arguments that name a channel, its store and a config, for a subcommand that runs no jobs.
#[derive(Debug, clap::Args)]
pub struct ChannelArgs {
    #[command(flatten)]
    pub location: ChannelLocation,

    /// Read settings from this TOML file; the other options override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ChannelArgs {
    pub fn load(&self) -> anyhow::Result<Config> {
        let config = load_config(self.config.as_deref())?;
        self.location.apply(config)
    }
}

/// Parses the value of `--server` into a transport, and the config key and value that it sets.
fn parse(server: &str) -> anyhow::Result<(Transport, &'static str, &str)> {
    if server.starts_with("postgres://") || server.starts_with("postgresql://") {
        return Ok((Transport::Postgres, "postgres.url", server));
    }
    let Some(path) = server.strip_prefix("sqlite:") else {
        return Ok((Transport::Nats, "nats.url", server));
    };
    // Other tools write sqlite://jobs.db for a relative path, so that form is accepted. Their
    // options and `:memory:` are refused, since they would become part of a file's name.
    let path = path.strip_prefix("//").unwrap_or(path);
    ensure!(
        !path.is_empty() && path != ":memory:" && !path.contains('?'),
        "invalid --server; expected the path of a file and no options, as in sqlite:jobs.db"
    );
    Ok((Transport::Sqlite, "sqlite.path", path))
}

/// Returns the transport that `config` chooses for `channel`, or for all channels.
fn configured(config: &Config, channel: Option<&str>) -> anyhow::Result<Transport> {
    // Dead letters are in the same store as their channel. No section has the empty name, so that
    // name gets the settings of `[defaults]`.
    let name = channel.unwrap_or_default();
    for name in name.strip_suffix(DEAD_SUFFIX).into_iter().chain([name]) {
        match config.settings(name).transport() {
            Transport::Local => {}
            known @ (Transport::Sqlite | Transport::Postgres | Transport::Nats) => {
                return Ok(known);
            }
            other => bail!(
                "channel {name:?} has transport = {:?}, which this command cannot open; use \
                 \"sqlite\", \"postgres\" or \"nats\", or pass --server",
                other.name()
            ),
        }
    }
    let (sqlite, postgres) = (config.sqlite().path, config.postgres().url);
    Ok(match (config.nats().url, postgres, sqlite) {
        (Some(_), ..) => Transport::Nats,
        (None, Some(_), None) => Transport::Postgres,
        (None, None, _) => Transport::Sqlite,
        (None, Some(_), Some(_)) => {
            let chooser = channel.map_or("[defaults]".to_owned(), |it| format!("channel {it:?}"));
            bail!(
                "both url in [postgres] and path in [sqlite] are set, and {chooser} chooses \
                 neither; set its transport, or pass --server"
            )
        }
    })
}
