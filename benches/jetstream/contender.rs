//! The ways to empty a work queue. Each is timed from connecting until the server has no task left.

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use async_nats::jetstream::consumer::pull;
use async_nats::jetstream::stream::Stream;
use dittoq::Config;
use dittoq_benches::Tally;
use dittoq_nats::{Pipeline, Sender, WorkQueue};
use dittoq_testkit::server::Server;
use futures::{StreamExt, TryStreamExt, stream};

use crate::meter::Cost;

const UNDER_WAY: usize = 256;
const POLL: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, Debug)]
pub enum Contender {
    /// A pipeline of one stage, whose `capacity` bounds how far it fetches ahead.
    Stage(Option<usize>),
    /// The same, and each output is stored in a second queue before its task is acknowledged.
    StageWithOutput(Option<usize>),
    /// The client's own message stream, with pulls of this size.
    Bare(usize),
}

#[derive(Debug)]
pub struct Run {
    pub storing: Cost,
    pub taking: Cost,
    pub duplicates: u64,
    /// What a queued task takes in the server's storage.
    pub bytes: u64,
}

impl Contender {
    pub fn run(self, tasks: u64) -> Result<Run> {
        // The runtime goes first, so that no client is left trying to reconnect.
        let server = Server::start();
        let runtime = tokio::runtime::Runtime::new()?;
        runtime.block_on(self.run_on(&server, tasks))
    }

    async fn run_on(self, server: &Server, tasks: u64) -> Result<Run> {
        let url = server.url();
        let config: Config =
            format!("[nats]\nurl = '{url}'\n[defaults]\ntransport = 'nats'").parse()?;
        let (storing, ()) = Cost::of(server, tasks, fill(&config, tasks)).await?;
        let mut queue = open(&async_nats::connect(&url).await?).await?;
        let bytes = queue.info().await?.state.bytes / tasks;

        let taking = async {
            let outcome = match self {
                Self::Bare(batch) => tokio::spawn(bare(url, tasks, batch)).await??,
                _ => self.stage(&config, tasks).await?,
            };
            while queue.info().await?.state.messages > 0 {
                tokio::time::sleep(POLL).await;
            }
            Ok(outcome)
        };
        let (taking, (tally, duplicates)) = Cost::of(server, tasks, taking).await?;
        Tally::verify(tasks, &[tally])?;
        if let Self::StageWithOutput(_) = self {
            let outputs = WorkQueue::connect(&config, "outputs").await?;
            let stored = outputs.status().await?.waiting;
            ensure!(stored == tasks, "{stored} outputs of {tasks} were stored");
        }
        Ok(Run {
            storing,
            taking,
            duplicates,
            bytes,
        })
    }

    async fn stage(self, config: &Config, tasks: u64) -> Result<(Tally, u64)> {
        let tally = Arc::new(Mutex::new(Tally::new(tasks)));
        let seen = Arc::clone(&tally);
        let config = match self {
            Self::Stage(Some(capacity)) | Self::StageWithOutput(Some(capacity)) => {
                config.clone().with_setting("defaults.capacity", capacity)?
            }
            _ => config.clone(),
        };
        let pipeline = Pipeline::new(&config).stage("tasks", move |task: u64| {
            seen.lock().expect("no run panics").record(task);
            async move { Ok(task) }
        });
        let pipeline = match self {
            Self::StageWithOutput(_) => pipeline.outputs_to("outputs"),
            _ => pipeline.discard_outputs(),
        };
        let running = pipeline.start().await?;
        while running.stats().stages[0].completed < tasks {
            tokio::time::sleep(POLL).await;
        }
        let duplicates = running.stats().stages[0].channel.duplicates;
        // The last acknowledgements go out in the background, as the bare loop's do.
        drop(running);
        let tally = tally.lock().expect("no run panics").clone();
        Ok((tally, duplicates))
    }
}

async fn fill(config: &Config, tasks: u64) -> Result<()> {
    let sender = &Sender::connect(config, "tasks").await?;
    let sends = stream::iter(0..tasks).map(|task| async move { sender.send(&task).await });
    Ok(sends.buffered(UNDER_WAY).try_collect().await?)
}

async fn open(client: &async_nats::Client) -> Result<Stream> {
    let jetstream = async_nats::jetstream::new(client.clone());
    Ok(jetstream.get_stream("dittoq-tasks").await?)
}

async fn bare(url: String, tasks: u64, batch: usize) -> Result<(Tally, u64)> {
    let settings = pull::Config {
        durable_name: Some("workers".to_owned()),
        max_ack_pending: -1,
        ..Default::default()
    };
    let client = async_nats::connect(url).await?;
    let queue = open(&client).await?;
    let consumer = queue.create_consumer(settings).await?;
    let messages = consumer.stream().max_messages_per_batch(batch);
    let mut messages = messages.messages().await?.take(tasks as usize);
    let mut tally = Tally::new(tasks);
    while let Some(message) = messages.try_next().await? {
        // It decodes no JSON: only the digits, to prove that each task came.
        let body = str::from_utf8(&message.payload)?;
        let (_, digits) = body.rsplit_once(':').context("no task in the message")?;
        tally.record(digits.trim_end_matches('}').parse()?);
        message.ack().await.map_err(|error| anyhow!(error))?;
    }
    client.flush().await?;
    // `Tally::verify` fails if any of these messages was a duplicate.
    Ok((tally, 0))
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stage(None) => write!(f, "dittoq, default capacity"),
            Self::Stage(Some(capacity)) => write!(f, "dittoq, capacity {capacity}"),
            Self::StageWithOutput(capacity) => {
                write!(f, "{}, outputs stored", Self::Stage(*capacity))
            }
            Self::Bare(batch) => write!(f, "bare pull loop, batches of {batch}"),
        }
    }
}
