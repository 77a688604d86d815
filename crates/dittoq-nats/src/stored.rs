//! Reading and removing a stream's messages by their numbers, without its consumer.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};

use crate::connection::Connection;
use crate::dead::header;
use crate::queue::Queue;
use crate::refusal::{NO_MESSAGE_FOUND, STREAM_NOT_FOUND};
use crate::retry::patiently;
use crate::{Error, Failure, envelope, id};

/// A task or a dead letter on the server.
#[derive(Clone, Debug)]
pub struct Stored {
    pub(crate) sequence: u64,
    pub(crate) time: String,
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
        envelope::open(&self.body)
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
}

/// Asks for the one message of `stream` that `query` describes.
pub(crate) async fn get(
    connection: &Connection,
    stream: &str,
    query: Value,
) -> Result<Option<Stored>, Error> {
    #[derive(Deserialize)]
    struct Answer {
        message: Message,
    }

    #[derive(Deserialize)]
    struct Message {
        seq: u64,
        time: String,
        #[serde(default)]
        hdrs: String,
        #[serde(default)]
        data: String,
    }

    let call = format!("STREAM.MSG.GET.{stream}");
    let Answer { message } = match connection.call(&call, Some(query)).await? {
        Err(it) if matches!(it.err_code, NO_MESSAGE_FOUND | STREAM_NOT_FOUND) => return Ok(None),
        answer => answer?,
    };
    let decode = |text| BASE64_STANDARD.decode(text).map_err(Error::garbled);
    let headers = decode(message.hdrs)?;
    Ok(Some(Stored {
        sequence: message.seq,
        time: message.time,
        body: decode(message.data)?.into(),
        failure: Failure::in_headers(&String::from_utf8_lossy(&headers)),
        headers: headers.into(),
    }))
}

impl Queue {
    /// The oldest message whose number is at least `sequence`.
    pub async fn first_from(&self, sequence: u64) -> Result<Option<Stored>, Error> {
        let query = json!({ "seq": sequence, "next_by_subj": self.name.subject });
        patiently(|| get(&self.connection, &self.name.stream, query.clone())).await
    }

    /// Makes one attempt to remove a message. It is no error that the message has gone already.
    pub async fn remove(&self, sequence: u64) -> Result<(), Error> {
        let call = format!("STREAM.MSG.DELETE.{}", self.name.stream);
        let body = json!({ "seq": sequence, "no_erase": true });
        match self
            .connection
            .call::<IgnoredAny>(&call, Some(body))
            .await?
        {
            Err(refusal) if self.at(sequence).await?.is_some() => Err(refusal.into()),
            _ => Ok(()),
        }
    }

    /// The same, if the message has the id `id`. A stream that is made again reuses its numbers.
    pub async fn remove_own(&self, sequence: u64, id: u128) -> Result<(), Error> {
        let Some(found) = self.at(sequence).await? else {
            return Ok(());
        };
        match header(&String::from_utf8_lossy(&found.headers), "Nats-Msg-Id") {
            Some(found) if found == id::text(id) => self.remove(sequence).await,
            _ => Ok(()),
        }
    }

    async fn at(&self, sequence: u64) -> Result<Option<Stored>, Error> {
        let query = json!({ "seq": sequence });
        get(&self.connection, &self.name.stream, query).await
    }
}
