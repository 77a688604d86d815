//! Checks the links of a site that it serves itself, with slow and failing pages.
//!
//! ```sh
//! cargo run --release --example crawler
//! DITTOQ__CHANNELS__FETCH__HEDGE=off cargo run --release --example crawler
//! ```
//!
//! The stage feeds itself the links that it finds, and the pipeline ends when none is left. A page
//! that fails is retried, one that is slow is hedged, and a broken link is a dead letter.

mod site;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use clap::Parser;
use dittoq::pipeline::{Context, TaskError, blocking};
use dittoq::{Config, Pipeline};

const SETTINGS: &str = r#"
[channels.fetch]
workers = 16
retries = 2
backoff_min = "20ms"
hedge = "50ms"
"#;

/// Crawls a site of its own, and lists the pages and the broken links.
#[derive(Parser)]
#[command(name = "crawler")]
struct Options {
    /// How many pages the site has
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..))]
    pages: u32,
}

/// A page's path, such as `/page/7`.
type Link = String;

struct Crawler {
    site: SocketAddr,
    agent: ureq::Agent,
    /// The id of the task that fetches each page. With a plain set of visited pages, a retry or a
    /// hedge would find its page there already, and give up.
    owners: Mutex<HashMap<Link, u64>>,
}

impl Crawler {
    fn new(site: SocketAddr) -> Self {
        // A blocking call cannot be cancelled, so it needs a limit of its own.
        let limit = Some(Duration::from_secs(30));
        let agent = ureq::Agent::config_builder().timeout_global(limit);
        let (agent, owners) = (agent.proxy(None).build().into(), Mutex::default());
        Self {
            site,
            agent,
            owners,
        }
    }

    /// Gives the link back if it leads to a page, or nothing if another task has it.
    fn fetch(&self, link: Link, cx: &Context<Link>) -> Result<Option<Link>, TaskError> {
        let owners = || self.owners.lock().unwrap();
        if *owners().entry(link.clone()).or_insert(cx.id()) != cx.id() {
            return Ok(None);
        }
        let request = self.agent.get(format!("http://{}{link}", self.site));
        let html = match request.call() {
            Err(error @ ureq::Error::StatusCode(404)) => return Err(TaskError::permanent(error)),
            response => response?.body_mut().read_to_string()?,
        };
        for found in links_in(&html).filter(|found| !owners().contains_key(*found)) {
            cx.feed(found.to_owned());
        }
        Ok(Some(link))
    }
}

/// The links that stay on the site. Pages of any other site would need an HTML parser.
fn links_in(html: &str) -> impl Iterator<Item = &str> {
    let anchors = html.split("href=\"").skip(1);
    let targets = anchors.filter_map(|anchor| anchor.split('"').next());
    targets.filter(|target| target.starts_with('/'))
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    let config = SETTINGS.parse::<Config>()?.with_env()?;
    let crawler = Crawler::new(site::serve(options.pages).await?);

    let started = Instant::now();
    let pipeline = Pipeline::<Link>::new(&config)
        .key(Link::clone)
        .stage_many("fetch", blocking(move |link, cx| crawler.fetch(link, &cx)))
        .start()?;
    pipeline.input().send("/page/0".to_owned()).await?;
    let report = pipeline.join().await;

    for link in &report.outputs {
        println!("ok {link}");
    }
    for letter in &report.dead_letters {
        let link: &Link = letter.task().expect("the only stage takes links");
        let (error, attempts) = (letter.error(), letter.attempts());
        println!("broken {link} ({error}, on attempt {attempts})");
    }
    let (stage, seconds) = (&report.stats.stages[0], started.elapsed().as_secs_f64());
    eprintln!(
        "{} pages and {} broken links in {seconds:.2} s, with {} retries and {} hedges, of which {} won",
        report.stats.outputs, stage.dead, stage.retries, stage.hedges, stage.hedge_wins,
    );
    Ok(())
}
