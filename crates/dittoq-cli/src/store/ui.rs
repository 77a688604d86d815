//! `dittoq ui` serves the admin page for a store, without a worker.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use dittoq::Config;
use dittoq::config::Transport;
use dittoq_admin::{Admin, Listener};

use super::channel::backend;
use super::location::StoreOption;
use super::runtime::block_on;
use crate::overrides::{load_config, set_option};
use crate::signals::{Signal, Signals};
use crate::stderr::report;

const DEFAULT_ADDRESS: &str = "127.0.0.1:9465";

/// Show a store's channels and tasks in a browser
///
/// The page lists every channel in SQLite, PostgreSQL or NATS, with its tasks and dead letters. It
/// can retry and discard dead letters, cancel tasks and pause channels, and it runs no task. For
/// throughput and settings, see the page that `dittoq worker --admin` serves. Any address other
/// than loopback needs a token. Set it as DITTOQ__ADMIN__TOKEN in the environment, or as token in
/// the config's [admin].
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  dittoq ui
  dittoq ui --server postgres://db/jobs --read-only
  DITTOQ__ADMIN__TOKEN=$(cat token) dittoq ui --server nats://queue:4222 --listen 0.0.0.0:9465

Exit status: 0 after SIGTERM, 2 for an error.")]
pub struct Args {
    #[command(flatten)]
    store: StoreOption,

    /// Serve the page at this address [default: the address in the config, or else 127.0.0.1:9465]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,

    /// Refuse every request that would change something
    #[arg(long)]
    read_only: bool,

    /// Do not show the bodies of tasks
    #[arg(long)]
    hide_bodies: bool,

    /// Read settings from this TOML file; the other options override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (config, transport) = configure(&args)?;
    block_on(async {
        let listener = Listener::bind(&config).await?;
        let admin = Admin::for_store(backend(transport), &config).await?;
        let location = location(&config, transport);
        if transport == Transport::Sqlite && !Path::new(&location).exists() {
            report(&format!(
                "{location} does not exist; the page is empty until it does"
            ));
        }
        let mut signals = Signals::listen()?;
        let server = admin.title(location).serve_on(listener);
        (server.url()).inspect(|url| report(&format!("serving the admin page at {url}")));
        Ok(match signals.next().await {
            Signal::TERMINATE => ExitCode::SUCCESS,
            signal => signal.exit_code(),
        })
    })
}

fn configure(args: &Args) -> anyhow::Result<(Config, Transport)> {
    let config = load_config(args.config.as_deref())?;
    let mut config = set_option(config, "--listen", "admin.listen", &args.listen)?;
    if config.admin().listen.is_none() {
        anyhow::ensure!(args.listen.is_none(), "--listen off leaves nothing to do");
        config = config.with_setting("admin.listen", DEFAULT_ADDRESS)?;
    }
    for (key, is_given) in [
        ("read_only", args.read_only),
        ("hide_bodies", args.hide_bodies),
    ] {
        if is_given {
            config = config.with_setting(&format!("admin.{key}"), true)?;
        }
    }
    args.store.apply(config, None)
}

/// Returns the store's path, or its URL without credentials.
fn location(config: &Config, transport: Transport) -> String {
    let url = match transport {
        Transport::Postgres => config.postgres().url,
        Transport::Nats => config.nats().url,
        _ => None,
    };
    let file = config.sqlite().path.unwrap_or("dittoq.db".into());
    url.map_or_else(|| file.display().to_string(), |it| it.to_string())
}
