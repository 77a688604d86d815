//! A channel's stream on the server: making it, and knowing its limits.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, UNIX_EPOCH};

use async_nats::header::NATS_EXPECTED_STREAM;
use async_nats::{HeaderMap, Request, Subject};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::connection::Connection;
use crate::error::Outlook;
use crate::headroom::{self, Headroom};
use crate::name::Name;
use crate::retry::{LONGEST_PAUSE, Pause};
use crate::{Error, ErrorKind, safety, stream};

/// How much of the server's `max_payload` is kept for headers, a dead letter's included.
pub(crate) const HEADER_ROOM: usize = 1024;
/// How often a failure to store is logged while it stays the same.
const REMINDER: Duration = Duration::from_secs(30);

pub(crate) struct Queue {
    pub connection: Arc<Connection>,
    pub name: Name,
    pub subject: Subject,
    pub headroom: Headroom,
    /// The last attempt to store a message failed, for a reason other than the message.
    is_failing: AtomicBool,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    limits: Limits,
    /// When a failed store last looked for the stream.
    inspected: Option<Instant>,
    /// The failure that was logged last, and when.
    reported: Option<(String, Instant)>,
}

/// The stream's own limits, as they were last seen.
#[derive(Clone, Copy, Default)]
pub(crate) struct Limits {
    pub messages: Option<u64>,
    /// How many bytes may be used.
    pub bytes: Option<u64>,
    pub message_size: Option<u64>,
    /// The server drops tasks at `max_bytes`, unless [`Headroom`] keeps the stream below it.
    pub needs_headroom: bool,
}

#[derive(Deserialize)]
pub(crate) struct StreamInfo {
    config: Value,
    pub state: StreamState,
}

#[derive(Default, Deserialize)]
pub(crate) struct StreamState {
    pub messages: u64,
    pub bytes: u64,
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

impl Queue {
    pub fn new(connection: Arc<Connection>, name: Name) -> Self {
        Self {
            connection,
            subject: name.subject.as_str().into(),
            name,
            headroom: Headroom::default(),
            is_failing: AtomicBool::new(false),
            known: Mutex::default(),
        }
    }

    /// The queue that keeps this one's dead letters.
    pub fn of_dead_letters(&self) -> Self {
        Self::new(Arc::clone(&self.connection), self.name.of_dead_letters())
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn limits(&self) -> Limits {
        self.known().limits
    }

    /// `None` if the stream does not exist.
    pub async fn info(&self) -> Result<Option<StreamInfo>, Error> {
        let info = stream::info(&self.connection, &self.name.stream).await?;
        Ok(info.map(|it| self.note_limits(it)))
    }

    /// What a stream that must exist holds.
    pub async fn state(&self) -> Result<StreamState, Error> {
        Ok(self.info().await?.ok_or_else(|| self.missing())?.state)
    }

    /// Another process may be making the stream.
    fn missing(&self) -> Error {
        let problem = format!("the NATS server has no stream {}", self.name.stream);
        (ErrorKind::Server.because(problem)).with_outlook(Outlook::Passing)
    }

    fn note_limits(&self, info: StreamInfo) -> StreamInfo {
        let limit = |key| info.config[key].as_u64().filter(|it| *it > 0);
        let (messages, bytes) = (["max_msgs", "max_msgs_per_subject"], limit("max_bytes"));
        let needs_headroom =
            bytes.is_some() && !self.connection.client.is_server_compatible(2, 10, 10);
        self.known().limits = Limits {
            messages: messages.into_iter().filter_map(limit).min(),
            bytes: bytes.map(|it| {
                if needs_headroom {
                    headroom::usable(it)
                } else {
                    it
                }
            }),
            message_size: limit("max_msg_size"),
            needs_headroom,
        };
        info
    }

    /// The stream as dittoq makes it.
    fn wanted(&self) -> Value {
        let settings = &self.connection.settings;
        json!({
            "name": self.name.stream,
            "subjects": [self.name.subject],
            "retention": "workqueue",
            "storage": "file",
            // At a limit, the server must refuse new tasks rather than forget old ones.
            "discard": "new",
            "max_age": 0,
            "max_bytes": settings.max_bytes.map_or(json!(-1), Value::from),
            "num_replicas": settings.replicas,
            "duplicate_window": nanoseconds(settings.duplicate_window),
        })
    }

    /// Makes the stream unless it exists. One that exists is left as its operator has tuned it.
    pub async fn prepare(&self) -> Result<(), Error> {
        let found = match self.info().await? {
            Some(found) => found,
            None => self.create().await?,
        };
        let wanted = self.wanted();
        safety::check_stream(&self.name, &found.config, &wanted)?;
        safety::warn_of_stream(&self.name, &found.config, &wanted);
        Ok(())
    }

    async fn create(&self) -> Result<StreamInfo, Error> {
        if self.has_a_listener().await {
            // It may be this very stream, which another process has just made.
            sleep(LONGEST_PAUSE).await;
            return self.info().await?.ok_or_else(|| {
                ErrorKind::Config.because(format!(
                    "another stream takes the subject {}, so the work queue is likely to be in \
                     another JetStream domain; name that one with domain in [nats]",
                    self.name.subject
                ))
            });
        }
        match stream::create(&self.connection, &self.name.stream, self.wanted()).await? {
            Some(made) => Ok(self.note_limits(made)),
            None => self.info().await?.ok_or_else(|| self.missing()),
        }
    }

    /// Whether a stream of any domain takes the subject. Subjects cross a leaf node's link, and
    /// calls of the API do not, so a second stream would share the new tasks and miss the old.
    async fn has_a_listener(&self) -> bool {
        let connection = &self.connection;
        let own_domain = connection.client.server_info().domain;
        if own_domain.is_none() && connection.settings.domain.is_none() {
            return false;
        }
        // No stream can have this name, so none stores the message.
        let mut headers = HeaderMap::new();
        headers.insert(NATS_EXPECTED_STREAM, "no.stream");
        let (subject, request) = (self.name.subject.clone(), Request::new().headers(headers));
        let answer = connection.ask_briefly::<IgnoredAny>(subject, request);
        matches!(answer.await, Ok(Err(_refusal)))
    }

    /// For a stream of dead letters, which is made when it is first needed. Its operator may well
    /// want old letters dropped, so nothing is refused.
    pub async fn warn_if_unsafe(&self) {
        let Ok(Some(found)) = self.info().await else {
            return;
        };
        let wanted = self.wanted();
        safety::warn_of_stream(&self.name, &found.config, &wanted);
        if let Err(error) = safety::check_stream(&self.name, &found.config, &wanted) {
            tracing::warn!(target: "dittoq", %error, "dead letters can be lost");
        }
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

    /// Whether a task would be stored now, as far as this process knows.
    pub fn can_store(&self) -> bool {
        self.connection.is_up() && !self.is_failing.load(Ordering::Relaxed)
    }

    pub fn set_failing(&self, is_failing: bool) {
        self.is_failing.store(is_failing, Ordering::Relaxed);
    }

    /// Gets ready for another attempt to store. Of the many stores that fail together, one a second
    /// sees whether the stream is missing, and otherwise reports the failure.
    pub async fn recover(&self, error: &Error, pause: &mut Pause) {
        let is_due = self.connection.is_up() && {
            let last = &mut self.known().inspected;
            let is_due = last.is_none_or(|it| it.elapsed() >= LONGEST_PAUSE);
            *last = if is_due { Some(Instant::now()) } else { *last };
            is_due
        };
        if is_due {
            match self.info().await {
                Ok(None) => (self.prepare().await).unwrap_or_else(|error| self.report(&error)),
                _ => self.report(error),
            }
        }
        pause.wait().await;
    }

    fn report(&self, error: &Error) {
        let (error, mut known) = (error.to_string(), self.known());
        let is_old = |(last, time): &(String, Instant)| *last == error && time.elapsed() < REMINDER;
        if !known.reported.as_ref().is_some_and(is_old) {
            known.reported = Some((error.clone(), Instant::now()));
            drop(known);
            let channel = self.name.channel.as_str();
            tracing::warn!(target: "dittoq", channel, %error, "cannot store a task; trying again");
        }
    }
}

/// A duration as the server reads it, in a signed 64-bit number.
pub(crate) fn nanoseconds(duration: Duration) -> i64 {
    duration.as_nanos().try_into().unwrap_or(i64::MAX)
}
