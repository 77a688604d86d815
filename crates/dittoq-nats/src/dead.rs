//! Keeping a message whose task failed for good: its body goes unchanged to the channel
//! `NAME.dead`, with the reason in headers.

use async_nats::HeaderMap;
use bytes::Bytes;
use dittoq::pipeline::DeadLetter;

use crate::id;
use crate::queue::{HEADER_ROOM, Pause, Queue, headers_with};

/// These and the headers' names fit in [`HEADER_ROOM`].
const MOST_STAGE_BYTES: usize = 200;
const MOST_ERROR_BYTES: usize = 600;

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
        let headers = || block.lines().filter_map(|line| line.split_once(':'));
        let header = |name| Some(headers().find(|it| it.0 == name)?.1.trim());
        Some(Self {
            stage: header(STAGE)?.to_owned(),
            attempts: header(ATTEMPTS)?.parse().ok()?,
            error: header(ERROR)?.to_owned(),
        })
    }

    pub(crate) fn of(letter: &DeadLetter) -> Self {
        Self {
            stage: one_line(letter.stage(), MOST_STAGE_BYTES),
            attempts: letter.attempts(),
            error: one_line(&letter.error().to_string(), MOST_ERROR_BYTES),
        }
    }
}

pub(crate) struct Letter {
    headers: HeaderMap,
    body: Bytes,
}

impl Letter {
    pub fn new(message: u128, failure: &Failure, body: Bytes) -> Self {
        let mut headers = headers_with(id::of_dead_letter(message));
        headers.insert(STAGE, failure.stage.as_str());
        headers.insert(ATTEMPTS, failure.attempts.to_string());
        headers.insert(ERROR, failure.error.as_str());
        Self { headers, body }
    }

    /// Tries until it is stored.
    pub async fn store(self, queue: &Queue) {
        let mut pause = Pause::new();
        loop {
            // Another program's message may fill `max_payload`. It is kept without its reason.
            let fits = self.body.len() + HEADER_ROOM <= queue.connection.client.max_payload();
            let headers = fits.then(|| self.headers.clone());
            match queue.publish(headers, self.body.clone()).await {
                Ok(()) => return,
                Err(error) => queue.recover(&error, &mut pause).await,
            }
        }
    }
}

/// The start of `text`, fit for a header: a line break would end it, and begin another.
///
/// The server also finds its own headers by searching the whole block for their names.
fn one_line(text: &str, most_bytes: usize) -> String {
    let mut line = String::new();
    for letter in text.chars() {
        if line.len() + letter.len_utf8() > most_bytes {
            break;
        }
        line.push(if letter.is_control() { ' ' } else { letter });
    }
    line.replace("Nats-", "nats-")
}
