//! Reading and removing a stream's messages by their numbers, without its consumer.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use dittoq::pipeline::backend::{Identity, MessageId, decode};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::api::EncodedMessage;
use crate::delivery::Key;
use crate::headers::header;
use crate::stream::TaskStream;
use crate::{Error, Failure, time};

/// A task or a dead letter on the server.
#[derive(Clone, Debug)]
pub struct Stored {
    pub(crate) sequence: u64,
    /// When it was stored, in the server's own writing, from which ids are derived.
    time: String,
    /// The whole block of headers, which need not be text.
    pub(crate) headers: Bytes,
    pub(crate) body: Bytes,
    failure: Option<Failure>,
}

impl Stored {
    /// Decodes the task.
    ///
    /// # Errors
    ///
    /// If the message is no envelope that this release opens, or its task is not a `T`.
    pub fn task<T: DeserializeOwned>(&self) -> Result<T, Error> {
        decode(&self.body).map_err(Error::from_backend)
    }

    /// The message's body, as it was sent.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// Why it is a dead letter. It is `None` for a task, and for a dead letter so large that its
    /// reason did not fit.
    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    fn decode(message: EncodedMessage) -> Result<Self, Error> {
        let decode = |text| BASE64_STANDARD.decode(text).map_err(Error::garbled);
        let headers = decode(message.hdrs)?;
        Ok(Self {
            sequence: message.seq,
            time: message.time,
            body: decode(message.data)?.into(),
            failure: Failure::in_headers(&String::from_utf8_lossy(&headers)),
            headers: headers.into(),
        })
    }

    pub(crate) fn header(&self, name: &str) -> Option<String> {
        header(&String::from_utf8_lossy(&self.headers), name).map(str::to_owned)
    }

    pub(crate) fn key(&self) -> Key {
        Key {
            sequence: self.sequence,
            stored_at: humantime::parse_rfc3339(&self.time).map_or(0, time::since_1970),
        }
    }

    /// What stands for it by its place in the stream, whatever its headers say.
    pub(crate) fn identity_by_place(&self) -> Identity {
        Identity::Text(format!("{}@{}", self.sequence, self.time).as_bytes().into())
    }
}

impl TaskStream {
    /// The oldest message whose number is at least `sequence`.
    pub async fn first_from(&self, sequence: u64) -> Result<Option<Stored>, Error> {
        let query = json!({ "seq": sequence, "next_by_subj": self.name.subject });
        self.get(query).await
    }

    pub async fn at(&self, sequence: u64) -> Result<Option<Stored>, Error> {
        // To the server, the number 0 is no number.
        match sequence {
            0 => Ok(None),
            _ => self.get(json!({ "seq": sequence })).await,
        }
    }

    async fn get(&self, query: Value) -> Result<Option<Stored>, Error> {
        let found = self.connection.encoded_message(&self.name.stream, &query);
        found.await?.map(Stored::decode).transpose()
    }

    /// Removes a message, and says whether it was still there.
    pub async fn remove(&self, sequence: u64) -> Result<bool, Error> {
        let deleted = self.connection.delete_message(&self.name.stream, sequence);
        match deleted.await? {
            Err(refusal) if self.at(sequence).await?.is_some() => Err(refusal.into()),
            deleted => Ok(deleted.is_ok()),
        }
    }

    /// Removes a message if it has the id `id`, and says whether it did. A stream that is made again reuses its numbers.
    pub async fn remove_own(&self, sequence: u64, id: MessageId) -> Result<bool, Error> {
        let found = self.at(sequence).await?;
        let is_own = found.and_then(|it| it.header("Nats-Msg-Id")) == Some(id.to_string());
        Ok(is_own && self.remove(sequence).await?)
    }
}
