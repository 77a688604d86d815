//! The messages that this process holds, from their delivery to their acknowledgement.
//!
//! The pipeline carries a [`Lease`] with each task. Settling or dropping it sends word to the
//! [keeper](crate::keeper), which alone talks to the server about held messages.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{HeaderMap, Subject};
use bytes::Bytes;
use dittoq::pipeline::DeadLetter;
use dittoq::pipeline::transport::Receipt;
use tokio::sync::{Notify, mpsc};

use crate::consumer::Consumer;
use crate::dead::{self, Failure};
use crate::id;

const ACK: &[u8] = b"+ACK";
const GIVE_BACK: &[u8] = b"-NAK";
const PROGRESS: &[u8] = b"+WPI";

/// A stored message. The time tells it from one with that number in an earlier stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    sequence: u64,
    pub stored_at: u64,
}

impl Key {
    /// Reads a reply subject, and also gives the number of this delivery, from 1.
    pub fn of(reply: &str) -> Option<(Self, u64)> {
        // The long form has a domain and an account before the stream and the consumer.
        let is_long = reply.bytes().filter(|&it| it == b'.').count() > 8;
        let tokens = reply.strip_prefix("$JS.ACK.")?.split('.');
        let mut numbers = tokens.skip(if is_long { 4 } else { 2 }).map(str::parse);
        let mut next = || numbers.next()?.ok();
        let (delivery, sequence, _, stored_at) = (next()?, next()?, next()?, next()?);
        let key = Self {
            sequence,
            stored_at,
        };
        Some((key, delivery))
    }
}

pub(crate) enum Word {
    Done(Key),
    Dead(Key, Box<dead::Letter>),
    GivenBack(Key),
    Close,
}

/// What the puller, the leases and the keeper share.
pub(crate) struct Leases {
    pub consumer: Consumer,
    /// Where to answer about each held message.
    held: Mutex<HashMap<Key, Subject>>,
    words: mpsc::UnboundedSender<Word>,
    finished: AtomicU64,
    /// How many dead letters wait to be stored.
    pub burying: AtomicUsize,
    /// `finished` has risen.
    pub freed: Notify,
}

impl Leases {
    pub fn new(consumer: Consumer) -> (Arc<Self>, mpsc::UnboundedReceiver<Word>) {
        let (words, heard) = mpsc::unbounded_channel();
        let leases = Self {
            consumer,
            held: Mutex::default(),
            words,
            finished: AtomicU64::new(0),
            burying: AtomicUsize::new(0),
            freed: Notify::new(),
        };
        (Arc::new(leases), heard)
    }

    /// Takes charge of a message, unless this process holds it already.
    pub fn grant(
        self: &Arc<Self>,
        key: Key,
        reply: Subject,
        headers: Option<HeaderMap>,
        body: Bytes,
    ) -> Option<Box<Lease>> {
        let is_new = self.held().insert(key, reply).is_none();
        is_new.then(|| {
            Box::new(Lease {
                leases: Arc::clone(self),
                key,
                headers,
                body,
                failure: OnceLock::new(),
                is_settled: AtomicBool::new(false),
            })
        })
    }

    /// How many messages have been acknowledged.
    pub fn finished(&self) -> u64 {
        self.finished.load(Ordering::Relaxed)
    }

    pub fn holds_none(&self) -> bool {
        self.held().is_empty()
    }

    /// Has the keeper end, once it has dealt with all that it was told before.
    pub fn close(&self) {
        _ = self.words.send(Word::Close);
    }

    fn held(&self) -> MutexGuard<'_, HashMap<Key, Subject>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An answer that is lost costs a redelivery and no more, so none is waited for.
    async fn answer(&self, reply: Subject, word: &'static [u8]) {
        let client = &self.consumer.queue.connection.client;
        _ = client.publish(reply, Bytes::from_static(word)).await;
    }

    async fn release(&self, key: Key, word: &'static [u8]) {
        let reply = self.held().remove(&key);
        if let Some(reply) = reply {
            self.answer(reply, word).await;
        }
    }

    pub async fn acknowledge(&self, key: Key) {
        self.release(key, ACK).await;
        self.finished.fetch_add(1, Ordering::Relaxed);
    }

    pub async fn give_back(&self, key: Key) {
        self.release(key, GIVE_BACK).await;
    }

    /// Starts the acknowledgement wait of every held message anew.
    pub async fn report_progress(&self) {
        let replies: Vec<_> = self.held().values().cloned().collect();
        for reply in replies {
            self.answer(reply, PROGRESS).await;
        }
    }

    pub fn keys(&self) -> Vec<Key> {
        self.held().keys().copied().collect()
    }

    /// Says no more about these messages. In a new stream, their numbers belong to others.
    pub fn forget(&self, keys: impl Iterator<Item = Key>) {
        let mut held = self.held();
        keys.for_each(|key| drop(held.remove(&key)));
    }
}

pub(crate) struct Lease {
    leases: Arc<Leases>,
    key: Key,
    headers: Option<HeaderMap>,
    pub body: Bytes,
    failure: OnceLock<Box<Failure>>,
    is_settled: AtomicBool,
}

impl Lease {
    /// Its message's place in the stream.
    pub fn sequence(&self) -> u64 {
        self.key.sequence
    }
}

impl Receipt for Lease {
    fn id(&self) -> u128 {
        let channel = &self.leases.consumer.queue.name.channel;
        let given = self.headers.as_ref().and_then(|it| it.get(NATS_MESSAGE_ID));
        match given.map(|it| it.as_str()).filter(|it| !it.is_empty()) {
            Some(message_id) => id::of_message(channel, message_id),
            None => {
                let (sequence, stored_at) = (self.key.sequence, self.key.stored_at);
                id::of_message(channel, &format!("{sequence}@{stored_at}"))
            }
        }
    }

    fn fail(&self, letter: &DeadLetter) {
        self.failure.get_or_init(|| Box::new(Failure::of(letter)));
    }

    fn settle(&self) {
        self.is_settled.store(true, Ordering::Relaxed);
        _ = self.leases.words.send(match self.failure.get() {
            None => Word::Done(self.key),
            Some(failure) => {
                let letter = dead::Letter::new(self.id(), failure, self.body.clone());
                self.leases.burying.fetch_add(1, Ordering::Relaxed);
                Word::Dead(self.key, Box::new(letter))
            }
        });
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !*self.is_settled.get_mut() {
            _ = self.leases.words.send(Word::GivenBack(self.key));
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
