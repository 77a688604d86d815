//! The one durable consumer of a stream, from which every worker process pulls.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::error::Outlook;
use crate::queue::{Queue, StreamState, nanoseconds};
use crate::refusal::{CONSUMER_NOT_FOUND, Refusal, STREAM_NOT_FOUND};
use crate::{Error, safety};

pub(crate) const NAME: &str = "workers";
/// A process has at most two pulls open. The server's default of 512 cannot be raised later.
const MOST_PULLS: usize = 16_384;
/// How long a pull stays open on the server.
pub(crate) const PULL_LIFE: Duration = Duration::from_secs(2);

pub(crate) struct Consumer {
    pub queue: Arc<Queue>,
    /// What this process's config asks for. The server's own value is the one that counts.
    pub ack_wait: Duration,
}

#[derive(Deserialize)]
pub(crate) struct ConsumerInfo {
    config: Value,
    pub created: String,
    delivered: Position,
    pub num_ack_pending: u64,
    pub num_pending: u64,
    /// How many pulls are open, with no message to give them.
    pub num_waiting: u64,
}

#[derive(Deserialize)]
struct Position {
    stream_seq: u64,
}

impl ConsumerInfo {
    pub fn ack_wait(&self) -> Option<Duration> {
        self.config["ack_wait"].as_u64().map(Duration::from_nanos)
    }

    /// The number of the newest message that has been delivered.
    pub fn last_delivered(&self) -> u64 {
        self.delivered.stream_seq
    }

    /// The most messages of `stream` that can be waiting for their first delivery.
    ///
    /// A server that crashes between noting an acknowledgement and removing its message keeps that
    /// message, so the stream's count is too high. `num_pending` lags behind, and is too low.
    pub fn most_undelivered(&self, stream: &StreamState) -> u64 {
        stream.last_seq.saturating_sub(self.delivered.stream_seq)
    }
}

impl Consumer {
    /// Makes the stream and the consumer unless they exist, and sets the acknowledgement wait.
    pub async fn prepare(&self) -> Result<ConsumerInfo, Error> {
        self.queue.prepare().await?;
        let stream = &self.queue.name.stream;
        let mut config = json!({
            "durable_name": NAME,
            "deliver_policy": "all",
            "ack_policy": "explicit",
            // Retries are the pipeline's. A limit here would strand a task whose workers died.
            "max_deliver": -1,
            // Each process bounds what it holds. The default of 1,000 is for all of them together.
            "max_ack_pending": -1,
            "max_waiting": MOST_PULLS,
        });
        if let Some(found) = self.info().await? {
            safety::check_consumer(&self.queue.name, &found.config, &config, PULL_LIFE)?;
            if found.ack_wait() == Some(self.ack_wait) {
                return Ok(found);
            }
            config = found.config;
        }
        config["ack_wait"] = nanoseconds(self.ack_wait).into();
        let call = format!("CONSUMER.DURABLE.CREATE.{stream}.{NAME}");
        let body = json!({ "stream_name": stream, "config": config });
        match self.queue.connection.call(&call, Some(body)).await? {
            // Not every server of a cluster hears of a new stream at once.
            Err(refusal) if refusal.err_code == STREAM_NOT_FOUND => {
                Err(Error::from(refusal).with_outlook(Outlook::Passing))
            }
            made => Ok(made?),
        }
    }

    /// `None` if the consumer or its stream does not exist.
    pub async fn info(&self) -> Result<Option<ConsumerInfo>, Error> {
        Self::info_of(&self.queue).await
    }

    pub async fn info_of(queue: &Queue) -> Result<Option<ConsumerInfo>, Error> {
        let call = format!("CONSUMER.INFO.{}.{NAME}", queue.name.stream);
        match queue.connection.call(&call, None).await? {
            Ok(info) => Ok(Some(info)),
            Err(Refusal {
                err_code: CONSUMER_NOT_FOUND | STREAM_NOT_FOUND,
                ..
            }) => Ok(None),
            Err(refusal) => Err(refusal.into()),
        }
    }

    pub fn pull_subject(&self) -> String {
        let call = format!("CONSUMER.MSG.NEXT.{}.{NAME}", self.queue.name.stream);
        self.queue.connection.api_subject(&call)
    }

    /// Whether every task stored before this call has been delivered, to whichever process.
    pub async fn is_exhausted(&self) -> Result<bool, Error> {
        let stream = self.queue.state().await?;
        let is_done = |it: ConsumerInfo| it.most_undelivered(&stream) == 0;
        Ok(stream.messages == 0 || self.info().await?.is_some_and(is_done))
    }

    /// Whether every task stored before this call has been acknowledged, by whichever process.
    pub async fn is_drained(&self) -> Result<bool, Error> {
        let stream = self.queue.state().await?;
        if stream.messages == 0 {
            return Ok(true);
        }
        let is_done = |it: ConsumerInfo| it.most_undelivered(&stream) + it.num_ack_pending == 0;
        Ok(self.info().await?.is_some_and(is_done))
    }
}
