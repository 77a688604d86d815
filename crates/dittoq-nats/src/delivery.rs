//! What the server says about a message that it delivers.

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{HeaderMap, Subject};
use bytes::Bytes;

use crate::consumer;

pub(crate) struct Delivery {
    pub key: Key,
    /// How often the message has been delivered, this time included.
    pub number: u64,
    /// Where to answer about it.
    pub reply: Subject,
    pub message_id: MessageId,
    pub body: Bytes,
}

/// A stored message. The time tells it from one with that number in an earlier stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub sequence: u64,
    pub stored_at: u64,
}

impl Key {
    /// Reads a reply subject, and also gives the number of this delivery, from 1.
    pub fn of(reply: &str) -> Option<(Self, u64)> {
        // The long form has a domain and an account before the stream and the consumer.
        let reply = reply.strip_prefix("$JS.ACK.")?;
        let mut tokens = reply.split(['.']);
        let is_long = tokens.nth(1)? != consumer::NAME;
        let mut numbers = tokens.skip(if is_long { 2 } else { 0 }).map(str::parse);
        let mut next = || numbers.next()?.ok();
        let (delivery, sequence, _, stored_at) = (next()?, next()?, next()?, next()?);
        let key = Self {
            sequence,
            stored_at,
        };
        Some((key, delivery))
    }
}

/// The ids that dittoq writes take no allocation, which another thread would have to free.
pub(crate) enum MessageId {
    Usual([u8; 32]),
    Other(Box<[u8]>),
    Missing,
}

impl MessageId {
    pub fn among(headers: Option<&HeaderMap>) -> Self {
        let given = headers.and_then(|it| it.get(NATS_MESSAGE_ID));
        match given.map(|it| it.as_str().as_bytes()) {
            None | Some([]) => Self::Missing,
            Some(id) => (id.try_into()).map_or_else(|_| Self::Other(id.into()), Self::Usual),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_of_reply_subject_are_read() {
        let key = Key {
            sequence: 7,
            stored_at: 1234,
        };
        for reply in [
            "$JS.ACK.dittoq-a.workers.2.7.9.1234.0",
            "$JS.ACK._.account.dittoq-a.workers.2.7.9.1234.0",
            "$JS.ACK.domain.account.dittoq-a.workers.2.7.9.1234.0.token",
        ] {
            assert_eq!(Key::of(reply), Some((key, 2)), "{reply}");
        }
        assert_eq!(Key::of("$JS.ACK.dittoq-a.workers.2"), None);
    }
}
