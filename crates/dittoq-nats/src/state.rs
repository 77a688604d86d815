//! What a task carries besides its body: its delay, its attempts, and where it has come from.
//!
//! It is one header of JSON, which a plain task lacks. Every later release must read these fields,
//! and this one ignores any others.

use std::time::Duration;

use async_nats::HeaderName;
use dittoq::pipeline::backend::{NewTask, Retry};
use serde::{Deserialize, Serialize};

use crate::headers::{MOST_ERROR_BYTES, one_line};

pub(crate) const HEADER_NAME: &str = "Dittoq-State";
pub(crate) const HEADER: HeaderName = HeaderName::from_static(HEADER_NAME);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct StoredState {
    /// How long after the server has stored this the task is due.
    #[serde(skip_serializing_if = "is_default")]
    delay_ms: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub attempts: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub emitted: u64,
    /// Why its latest failed attempt failed.
    #[serde(skip_serializing_if = "is_default")]
    pub error: Option<String>,
    /// It has snoozed since that attempt.
    #[serde(skip_serializing_if = "is_default")]
    pub snoozed: bool,
    /// The id of the task's first message, which this one is a copy of.
    #[serde(skip_serializing_if = "is_default")]
    pub identity: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub priority: u8,
    #[serde(skip_serializing_if = "is_default")]
    pub trace: Option<String>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl StoredState {
    pub fn of_new(task: &NewTask) -> Self {
        Self {
            delay_ms: milliseconds(task.delay),
            priority: task.priority,
            trace: task.trace.clone(),
            ..Self::default()
        }
    }

    /// The state of the same task once it waits for `retry`.
    pub fn awaiting(self, retry: &Retry) -> Self {
        let error = retry.error.as_deref();
        Self {
            delay_ms: milliseconds(retry.after),
            attempts: retry.attempts,
            emitted: retry.emitted,
            error: (error.map(|it| one_line(it, MOST_ERROR_BYTES))).or(self.error),
            snoozed: error.is_none(),
            ..self
        }
    }

    pub fn delay(&self) -> Duration {
        Duration::from_millis(self.delay_ms)
    }

    /// The same, when `elapsed` of its delay has passed.
    pub fn after(&self, elapsed: Duration) -> Self {
        Self {
            delay_ms: milliseconds(self.delay().saturating_sub(elapsed)),
            ..self.clone()
        }
    }

    /// The error is the fault of a message that has this header.
    pub fn parse(text: &str) -> Result<Self, String> {
        serde_json::from_str(text).map_err(|error| {
            format!("the message cannot be decoded: its header {HEADER_NAME} is not valid: {error}")
        })
    }

    /// The server finds its own headers by searching the whole block, so their prefix is escaped.
    pub fn to_text(&self) -> String {
        let text = serde_json::to_string(self).expect("JSON holds numbers and strings");
        text.replace("Nats-", r"Nats\u002d")
    }

    pub fn header_bytes(&self) -> usize {
        HEADER_NAME.len() + ": \r\n".len() + self.to_text().len()
    }
}

/// It rounds up, so that no task is early.
fn milliseconds(duration: Duration) -> u64 {
    (duration.as_nanos().div_ceil(1_000_000).try_into()).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_stays_text_in_the_header() {
        let odd = Some("a\r\nNats-Expected-Stream: \"b\" \\Nats-é ".to_owned());
        let state = StoredState {
            identity: odd.clone(),
            trace: odd,
            ..StoredState::default()
        };
        let text = state.to_text();
        assert!(
            !text.contains(['\r', '\n']) && !text.contains("Nats-"),
            "{text}"
        );
        assert_eq!(StoredState::parse(&text), Ok(state));
    }

    #[test]
    fn a_delay_is_rounded_up_and_the_longest_is_kept() {
        assert_eq!(milliseconds(Duration::from_nanos(1_000_001)), 2);
        assert_eq!(milliseconds(Duration::MAX), u64::MAX);
    }
}
