//! A channel's stream on the server: making it, and storing messages in it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, UNIX_EPOCH};

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{HeaderMap, Request, Subject};
use bytes::Bytes;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::connection::{Connection, Refusal};
use crate::name::Name;
use crate::{Error, ErrorKind};

/// How much of the server's `max_payload` is kept for headers, a dead letter's included.
pub(crate) const HEADER_ROOM: usize = 1024;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub(crate) const STREAM_NOT_FOUND: u32 = 10059;
const STREAM_NAME_IN_USE: u32 = 10058;
const MESSAGE_TOO_LARGE: u32 = 10054;

pub(crate) struct Queue {
    pub connection: Arc<Connection>,
    pub name: Name,
    subject: Subject,
    /// When a failed store last looked for the stream.
    inspected: Mutex<Option<Instant>>,
}

#[derive(Deserialize)]
pub(crate) struct StreamInfo {
    config: Value,
    pub state: StreamState,
}

#[derive(Default, Deserialize)]
pub(crate) struct StreamState {
    pub messages: u64,
    pub last_seq: u64,
    first_ts: String,
}

impl StreamState {
    /// Whether all its messages were stored after `time`, in nanoseconds since 1970.
    pub fn began_after(&self, time: u64) -> bool {
        let (first, time) = (
            humantime::parse_rfc3339(&self.first_ts),
            Duration::from_nanos(time),
        );
        self.messages == 0 || first.is_ok_and(|first| first > UNIX_EPOCH + time)
    }
}

#[derive(Deserialize)]
struct Confirmation {
    #[serde(rename = "seq")]
    _sequence: u64,
}

impl Queue {
    pub fn new(connection: Arc<Connection>, name: Name) -> Self {
        Self {
            connection,
            subject: name.subject.as_str().into(),
            name,
            inspected: Mutex::default(),
        }
    }

    /// The queue that keeps this one's dead letters.
    pub fn of_dead_letters(&self) -> Self {
        Self::new(Arc::clone(&self.connection), self.name.of_dead_letters())
    }

    /// Calls JetStream's `$JS.API.{call}`.
    pub async fn call<T: DeserializeOwned>(
        &self,
        call: String,
        body: Option<Value>,
    ) -> Result<Result<T, Refusal>, Error> {
        let body = body.map(|it| it.to_string()).unwrap_or_default();
        let (subject, request) = (format!("$JS.API.{call}"), Request::new());
        (self
            .connection
            .ask(subject.into(), request.payload(body.into())))
        .await
    }

    pub async fn info(&self) -> Result<Result<StreamInfo, Refusal>, Error> {
        let call = format!("STREAM.INFO.{}", self.name.stream);
        self.call(call, None).await
    }

    /// Makes the stream unless it exists. One that exists is left as its operator has tuned it.
    pub async fn prepare(&self) -> Result<(), Error> {
        let wanted = json!({
            "name": self.name.stream,
            "subjects": [self.name.subject],
            "retention": "workqueue",
            "storage": "file",
            // At a limit, the server must refuse new tasks rather than forget old ones.
            "discard": "new",
            "max_age": 0,
            "num_replicas": self.connection.replicas,
            "duplicate_window": nanoseconds(self.connection.duplicate_window),
        });
        let found = match self.info().await? {
            Err(refusal) if refusal.err_code == STREAM_NOT_FOUND => {
                let call = format!("STREAM.CREATE.{}", self.name.stream);
                match self.call(call, Some(wanted.clone())).await? {
                    Err(refusal) if refusal.err_code == STREAM_NAME_IN_USE => self.info().await?,
                    made => made,
                }
            }
            found => found,
        };
        let (stream, found) = (self.name.stream.as_str(), found?.config);
        for key in ["num_replicas", "duplicate_window"] {
            if found[key] != wanted[key] {
                let (found, wanted) = (&found[key], &wanted[key]);
                tracing::warn!(target: "dittoq", stream, key, %found, %wanted,
                    "the stream exists, and keeps a setting that differs from the config");
            }
        }
        // An age limit would drop tasks that have waited too long, and tell nobody.
        let keys = ["subjects", "retention", "discard", "max_age"];
        require(&format!("stream {stream}"), &found, &wanted, &keys)
    }

    /// Refuses a task that the server would not take.
    pub fn check_size(&self, body: &[u8]) -> Result<(), Error> {
        let max_payload = self.connection.client.max_payload();
        let (size, limit) = (body.len(), max_payload.saturating_sub(HEADER_ROOM));
        if size <= limit {
            return Ok(());
        }
        Err(ErrorKind::Task.because(format!(
            "the task takes {size} bytes, and the limit is {limit}: the server's max_payload of \
             {max_payload}, less {HEADER_ROOM} for headers"
        )))
    }

    /// Stores a task, trying for as long as `patience`, or for ever. The id makes that safe.
    pub async fn store(
        &self,
        id: u128,
        body: Bytes,
        patience: Option<Duration>,
    ) -> Result<(), Error> {
        let (began, mut pause) = (Instant::now(), Pause::new());
        loop {
            // The server that comes back may have another limit.
            self.check_size(&body)?;
            let Err(error) = self.publish(Some(headers_with(id)), body.clone()).await else {
                return Ok(());
            };
            if error.kind() == ErrorKind::Task || patience.is_some_and(|it| began.elapsed() >= it) {
                return Err(error);
            }
            Box::pin(self.recover(&error, &mut pause)).await;
        }
    }

    /// Makes one attempt to store a message.
    pub async fn publish(&self, headers: Option<HeaderMap>, body: Bytes) -> Result<(), Error> {
        let mut request = Request::new().payload(body);
        if let Some(headers) = headers {
            request = request.headers(headers);
        }
        match self.connection.ask(self.subject.clone(), request).await? {
            Ok(Confirmation { .. }) => Ok(()),
            Err(refusal) if refusal.err_code == MESSAGE_TOO_LARGE => {
                Err(ErrorKind::Task.because(Error::from(refusal)))
            }
            Err(refusal) => Err(refusal.into()),
        }
    }

    /// Gets ready for another attempt. Of the many stores that fail together, one a second sees
    /// whether the stream is missing, and otherwise reports the failure.
    pub async fn recover(&self, error: &Error, pause: &mut Pause) {
        let is_due = self.connection.is_up() && {
            let mut last = (self.inspected.lock()).unwrap_or_else(PoisonError::into_inner);
            let is_due = last.is_none_or(|it| it.elapsed() >= LONGEST_PAUSE);
            *last = if is_due { Some(Instant::now()) } else { *last };
            is_due
        };
        if is_due {
            let failure = match self.info().await {
                Ok(Err(refusal)) if refusal.err_code == STREAM_NOT_FOUND => {
                    self.prepare().await.err()
                }
                _ => Some(error.clone()),
            };
            if let Some(error) = failure {
                let channel = self.name.channel.as_str();
                tracing::warn!(target: "dittoq", channel, %error, "cannot store a task; trying again");
            }
        }
        pause.wait().await;
    }
}

/// The waits between attempts, each twice the last.
pub(crate) struct Pause(Duration);

impl Pause {
    pub fn new() -> Self {
        Self(FIRST_PAUSE)
    }

    async fn wait(&mut self) {
        sleep(self.0).await;
        self.0 = LONGEST_PAUSE.min(2 * self.0);
    }
}

pub(crate) fn headers_with(id: u128) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(NATS_MESSAGE_ID, format!("{id:032x}"));
    headers
}

/// A duration as the server reads it, in a signed 64-bit number.
pub(crate) fn nanoseconds(duration: Duration) -> i64 {
    duration.as_nanos().try_into().unwrap_or(i64::MAX)
}

/// Refuses a stream or consumer that somebody has set up so that it could lose tasks.
pub(crate) fn require(
    what: &str,
    found: &Value,
    wanted: &Value,
    keys: &[&str],
) -> Result<(), Error> {
    match keys.iter().find(|&&key| found[key] != wanted[key]) {
        None => Ok(()),
        Some(&key) => Err(ErrorKind::Server.because(format!(
            "the {what} exists with {key} {}, and dittoq needs {}",
            found[key], wanted[key]
        ))),
    }
}
