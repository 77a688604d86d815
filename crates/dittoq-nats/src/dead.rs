//! Keeping a message whose task failed for good: its body goes unchanged to the channel
//! `NAME.dead`, with the reason in headers.

use async_nats::HeaderMap;
use bytes::Bytes;
use dittoq::pipeline::backend::{self, MessageId};

use crate::headers::{MOST_ERROR_BYTES, header, one_line};
use crate::id;
use crate::publish::Publication;

/// This, the error and the headers' names fit in [`HEADER_ROOM`](crate::stream::HEADER_ROOM).
const MOST_STAGE_BYTES: usize = 200;

const STAGE: &str = "Dittoq-Stage";
const ATTEMPTS: &str = "Dittoq-Attempts";
const ERROR: &str = "Dittoq-Error";

/// Why a task became a dead letter, as the server keeps it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The stage that failed: the channel's own, or a later one in the same process.
    pub stage: String,
    /// How many attempts were made there. It is 0 if the task could not be decoded or stored.
    pub attempts: u32,
    /// The start of the last attempt's error, on one line.
    pub error: String,
}

impl Failure {
    /// Reads a stored message's block of headers.
    pub(crate) fn in_headers(block: &str) -> Option<Self> {
        let header = |name| header(block, name);
        Some(Self {
            stage: header(STAGE)?.to_owned(),
            attempts: header(ATTEMPTS)?.parse().ok()?,
            error: header(ERROR)?.to_owned(),
        })
    }

    pub(crate) fn into_backend(self) -> backend::Failure {
        backend::Failure::new(self.stage, self.attempts, self.error)
    }
}

/// The dead letter of the message that `message` stands for.
pub(crate) fn letter(message: MessageId, body: Bytes, failure: &backend::Failure) -> Publication {
    let mut reason = HeaderMap::new();
    reason.insert(STAGE, one_line(&failure.stage, MOST_STAGE_BYTES));
    reason.insert(ATTEMPTS, failure.attempts.to_string());
    reason.insert(ERROR, one_line(&failure.error, MOST_ERROR_BYTES));
    Publication::new(id::of_dead_letter(message), body).with_reason(reason)
}
