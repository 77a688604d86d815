//! Storing one message. It is stored when the server gives it a positive number, and not before.
//!
//! A message keeps its id from attempt to attempt, so that the server drops a second copy. But the
//! leader of a replicated stream notes the id before it knows whether the message will be stored.
//! Until it knows, a copy gets the number 0, or from later servers an error. Server 2.10 also keeps
//! that note after refusing the message, for a whole duplicate window. The message then goes on
//! under the [next id](id::after), which every process derives alike.

use std::time::Duration;

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{HeaderMap, Request};
use bytes::Bytes;
use serde::Deserialize;
use tokio::time::Instant;

use crate::error::Outlook;
use crate::queue::{HEADER_ROOM, Queue};
use crate::refusal::{ID_IN_PROCESS, MESSAGE_TOO_LARGE};
use crate::retry::Pause;
use crate::{Error, ErrorKind, id};

/// After this long, a copy that the server has noted and not stored is taken never to be stored.
const TIME_TO_SETTLE: Duration = Duration::from_secs(10);
/// The size of a block of headers with only an id.
const ID_HEADER_BYTES: usize = "NATS/1.0\r\nNats-Msg-Id: \r\n\r\n".len() + 32;
/// What a stream counts for a message, besides its subject, its headers and its body.
const FRAME_BYTES: usize = 34;

pub(crate) struct Publication {
    id: u128,
    body: Bytes,
    /// The headers of a dead letter.
    reason: Option<Box<HeaderMap>>,
    /// What is known of the earlier attempts under `id`.
    earlier: Earlier,
    /// Since when no attempt of this process has gone unanswered. `None` before the first.
    quiet_since: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq)]
enum Earlier {
    /// None has reached the stream.
    None,
    /// The stream has refused each.
    Refused,
    /// One may have been stored, or may yet be.
    InDoubt,
}

/// The server's word that it has a message.
#[derive(Deserialize)]
pub(crate) struct Confirmation {
    #[serde(rename = "seq")]
    pub sequence: u64,
    /// It had the message before this attempt.
    #[serde(default, rename = "duplicate")]
    pub is_duplicate: bool,
    domain: Option<String>,
}

impl Publication {
    pub fn new(id: u128, body: Bytes) -> Self {
        Self {
            id,
            body,
            reason: None,
            earlier: Earlier::None,
            quiet_since: None,
        }
    }

    pub fn with_reason(self, reason: HeaderMap) -> Self {
        let reason = Some(Box::new(reason));
        Self { reason, ..self }
    }

    /// The id of the last attempt.
    pub fn id(&self) -> u128 {
        self.id
    }

    /// Whether the server may have it, though it has not said so.
    pub fn is_in_doubt(&self) -> bool {
        self.earlier == Earlier::InDoubt
    }

    /// Whether the stream has refused every attempt that reached it, and there was one.
    pub fn was_refused(&self) -> bool {
        self.earlier == Earlier::Refused
    }

    /// Makes it another message for the server.
    pub fn take_next_id(&mut self) {
        (self.id, self.earlier) = (id::after(self.id), Earlier::None);
    }

    /// The bytes that it takes in the stream, or somewhat more for a dead letter.
    pub fn size_in(&self, queue: &Queue) -> u64 {
        let headers = (self.reason.as_ref()).map_or(ID_HEADER_BYTES, |_| HEADER_ROOM);
        (FRAME_BYTES + queue.subject.len() + headers + self.body.len()) as u64
    }

    /// Stores a task, trying for as long as `patience`, or for ever.
    pub async fn store(
        &mut self,
        queue: &Queue,
        patience: Option<Duration>,
    ) -> Result<Confirmation, Error> {
        let (began, mut pause) = (Instant::now(), Pause::new());
        loop {
            let error = match self.attempt(queue).await {
                Ok(confirmation) => return Ok(confirmation),
                Err(error) => error,
            };
            if error.kind() == ErrorKind::Task || patience.is_some_and(|it| began.elapsed() >= it) {
                return Err(error);
            }
            Box::pin(queue.recover(&error, &mut pause)).await;
        }
    }

    /// Stores a dead letter, and gives its number. It has nowhere else to go, so this
    /// never gives up.
    pub async fn store_letter(&mut self, queue: &Queue) -> u64 {
        let mut pause = Pause::new();
        loop {
            match self.attempt(queue).await {
                Ok(confirmation) => return confirmation.sequence,
                Err(error) => queue.recover(&error, &mut pause).await,
            }
        }
    }

    /// Makes one attempt to store it.
    pub async fn attempt(&mut self, queue: &Queue) -> Result<Confirmation, Error> {
        let mut outcome = self.send_within_limits(queue).await;
        let is_refusal =
            |it: &Error| it.kind() == ErrorKind::Server && it.outlook() == Outlook::Lasting;
        if outcome.as_ref().is_err_and(is_refusal)
            && let Some(error) = Box::pin(self.never_fits(queue)).await
        {
            outcome = Err(error);
        }
        // A task that can never be stored is not tried again, so it must not leave this set.
        queue.set_failing(
            outcome
                .as_ref()
                .is_err_and(|it| it.kind() != ErrorKind::Task),
        );
        outcome
    }

    async fn send_within_limits(&mut self, queue: &Queue) -> Result<Confirmation, Error> {
        if self.reason.is_none() {
            // The server that comes back may have another limit.
            queue.check_size(&self.body)?;
        }
        let mut _reservation = None;
        // A full stream may have this very message, and then says so.
        if queue.limits().needs_headroom && !self.is_in_doubt() {
            let room = async {
                let used = queue.state().await?.bytes;
                Ok((queue.limits().bytes.unwrap_or(u64::MAX)).saturating_sub(used))
            };
            let reserving = Box::pin(queue.headroom.reserve(self.size_in(queue), room));
            _reservation = Some(reserving.await?);
        }
        loop {
            if let Some(confirmation) = self.send(queue).await? {
                return Ok(confirmation);
            }
            let quiet_for = self.quiet_since.get_or_insert_with(Instant::now).elapsed();
            if !self.was_refused() && quiet_for < TIME_TO_SETTLE {
                self.earlier = Earlier::InDoubt;
                let problem = "the NATS server has yet to store or refuse an earlier copy";
                return Err((ErrorKind::Server.because(problem)).with_outlook(Outlook::Unknown));
            }
            self.take_next_id();
        }
    }

    /// `None` if the server has noted the id, and has no message for it.
    async fn send(&mut self, queue: &Queue) -> Result<Option<Confirmation>, Error> {
        let connection = &queue.connection;
        let mut request = Request::new().payload(self.body.clone());
        // Another program's message may fill `max_payload`. Its letter is kept without a reason.
        if self.body.len() + HEADER_ROOM <= connection.client.max_payload() {
            let mut headers = self.reason.as_deref().cloned().unwrap_or_default();
            headers.insert(NATS_MESSAGE_ID, id::text(self.id));
            request = request.headers(headers);
        }
        // It stays in doubt if this is cancelled.
        let earlier = std::mem::replace(&mut self.earlier, Earlier::InDoubt);
        let answer = connection.ask::<Confirmation>(queue.subject.clone(), request);
        let answer = answer.await;
        if matches!(&answer, Err(error) if error.outlook() == Outlook::Unknown) {
            self.quiet_since = Some(Instant::now());
        } else {
            self.earlier = earlier;
        }
        match answer? {
            Ok(Confirmation { sequence: 0, .. }) => Ok(None),
            Ok(it) => self.check_domain(queue, it).map(Some),
            Err(refusal) if refusal.err_code == ID_IN_PROCESS => Ok(None),
            Err(refusal) if refusal.err_code == MESSAGE_TOO_LARGE => {
                let named = Box::pin(self.never_fits(queue)).await;
                Err(named.unwrap_or_else(|| ErrorKind::Task.because(Error::from(refusal))))
            }
            Err(refusal) => {
                if earlier == Earlier::None {
                    self.earlier = Earlier::Refused;
                }
                Err(refusal.into())
            }
        }
    }

    /// A stream of the same name in a nearer domain answers first, and no worker reads it.
    fn check_domain(&mut self, queue: &Queue, it: Confirmation) -> Result<Confirmation, Error> {
        let wanted = &queue.connection.settings.domain;
        if wanted.is_none() || *wanted == it.domain {
            return Ok(it);
        }
        self.earlier = Earlier::InDoubt;
        Err(ErrorKind::Server.because(format!(
            "a stream outside the domain in [nats] takes the subject {} too; delete that stream",
            queue.name.subject
        )))
    }

    /// The error for a message that even an empty stream would refuse.
    async fn never_fits(&self, queue: &Queue) -> Option<Error> {
        let size = self.size_in(queue);
        let exceeded = || {
            let limits = queue.limits();
            let unframed = size - (FRAME_BYTES + queue.subject.len()) as u64;
            let limits = [
                (unframed, limits.message_size, "max_msg_size"),
                (size, limits.bytes, "max_bytes"),
            ];
            limits.into_iter().find_map(|(size, limit, key)| {
                let limit = limit.filter(|it| size > *it)?;
                Some(ErrorKind::Task.because(format!(
                    "the task takes {size} bytes with its headers, and the {key} of stream {} \
                     allows {limit}",
                    queue.name.stream
                )))
            })
        };
        // The limit may have been raised since it was last seen.
        exceeded()?;
        queue.info().await.ok()??;
        exceeded()
    }
}
