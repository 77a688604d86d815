//! A service to scrape. It makes its own load, and runs until SIGTERM or Ctrl-C.
//!
//! ```sh
//! cargo run --release --example service -- --load 200
//! curl 127.0.0.1:9464/metrics
//! ```
//!
//! Its stages only act the part of an image service: they sleep, and now and then fail or straggle,
//! so that there is something to see on the dashboard. Edit `examples/service.toml` while it runs.

mod signal;

use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use dittoq::pipeline::{Input, TaskError};
use dittoq::{Config, Pipeline};
use tokio::time::{MissedTickBehavior, interval, sleep};
use tracing_subscriber::filter::LevelFilter;

const MS: Duration = Duration::from_millis(1);
const GRACE: Duration = Duration::from_secs(5);

/// Runs a pipeline under a load of its own making, and serves its metrics.
#[derive(Parser)]
#[command(name = "service")]
struct Options {
    /// The settings, which are reloaded when the file changes
    #[arg(long, value_name = "FILE")]
    #[arg(default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/service.toml"))]
    config: PathBuf,

    /// Tasks a second
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    load: u32,
}

type Image = u64;

async fn fetch(image: Image) -> Result<Image, TaskError> {
    let roll = fastrand::u32(..100);
    sleep(MS * if roll < 2 { 500 } else { fastrand::u32(2..20) }).await;
    match roll {
        97.. => Err("the origin is busy".into()),
        _ => Ok(image),
    }
}

async fn resize(image: Image) -> Result<Image, TaskError> {
    if image % 500 == 499 {
        return Err(TaskError::permanent(format!("image {image} is corrupt")));
    }
    sleep(MS * fastrand::u32(1..10)).await;
    Ok(image)
}

async fn store(images: Vec<Image>) -> Result<Vec<()>, TaskError> {
    sleep(5 * MS).await;
    Ok(vec![(); images.len()])
}

/// Sends `load` tasks a second, or as many as the pipeline takes, until its input closes.
async fn make_load(input: Input<Image, ()>, load: u32) {
    let mut ticks = interval(Duration::from_secs(1) / load);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    for image in 0.. {
        ticks.tick().await;
        if input.send(image).await.is_err() {
            return;
        }
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    let log = tracing_subscriber::fmt().with_writer(std::io::stderr);
    log.with_max_level(LevelFilter::WARN).init();
    let termination = signal::termination()?;

    let config = Config::load(&options.config)?;
    let exporter = dittoq::metrics::install(&config)?;
    let (input, _, control) = Pipeline::new(&config)
        .stage("fetch", fetch)
        .stage("resize", resize)
        .stage_batch("store", 50, 100 * MS, store)
        .discard_outputs()
        .start()?
        .split();
    let reloaded = control.clone();
    let _watch = Config::watch(&options.config, move |config| reloaded.reload(config))?;
    match exporter.local_addr() {
        Some(address) => println!("serving http://{address}/metrics"),
        None => println!("serving nothing, since [metrics] has no `listen`"),
    }

    // Each is logged already. A real service would save it, to send again once the cause is mended.
    let mut letters = control.dead_letters();
    tokio::spawn(async move { while letters.recv().await.is_some() {} });
    tokio::spawn(make_load(input, options.load));

    let unfinished = control.shutdown_on(termination, GRACE).await.len();
    let stats = control.stats();
    let (accepted, stored, dead) = (stats.accepted, stats.outputs, stats.dead);
    println!("{accepted} accepted: {stored} stored, {dead} dead, {unfinished} handed back");
    Ok(exporter.finish()?)
}
