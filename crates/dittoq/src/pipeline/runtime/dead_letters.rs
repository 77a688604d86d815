//! Where dead letters wait to be read.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::future::BoxFuture;
use tokio::sync::watch;

use super::backpressure::{Backpressure, Buffer};
use crate::channel::{BuildError, Receiver, Sender, TrySendError};
use crate::pipeline::task::{DeadLetter, discard, unless};

const CAPACITY: usize = 1024;

pub(crate) struct DeadLetterQueue {
    tx: Sender<DeadLetter>,
    /// Keeps the letters for readers to come.
    rx: Receiver<DeadLetter>,
    /// Each reader holds one of its receivers.
    readers: watch::Sender<()>,
    dropped: AtomicU64,
}

impl DeadLetterQueue {
    pub fn new() -> Result<Self, BuildError> {
        let channel = crate::channel("dead letters");
        let (tx, rx) = channel.capacity(CAPACITY).build_unlisted()?;
        Ok(Self {
            tx,
            rx,
            readers: watch::Sender::new(()),
            dropped: AtomicU64::new(0),
        })
    }

    /// A receiver, and the token that counts it as a reader.
    pub fn subscribe(&self) -> (Receiver<DeadLetter>, watch::Receiver<()>) {
        (self.rx.clone(), self.readers.subscribe())
    }

    pub fn has_reader(&self) -> bool {
        !self.readers.is_closed()
    }

    pub fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }

    /// Makes `letter` readable, even in a full queue if that has a reader. With none, a full
    /// queue drops the letter.
    pub(super) fn put(self: &Arc<Self>, letter: DeadLetter, backpressure: &mut Backpressure) {
        match self.tx.try_send(letter) {
            Err(TrySendError::Full(letter)) if self.has_reader() => {
                discard(self.tx.force_send(letter));
                backpressure.add(self);
            }
            Err(TrySendError::Full(letter)) => self.drop_unread(letter),
            sent_or_ended => discard(sent_or_ended),
        }
    }

    fn drop_unread(&self, letter: DeadLetter) {
        discard(letter);
        if self.dropped.fetch_add(1, Ordering::Relaxed) == 0 {
            tracing::error!(
                target: "dittoq",
                "{CAPACITY} dead letters are unread, so further ones are only logged; \
                 read them from `dead_letters()`"
            );
        }
    }

    pub(super) fn close(&self) {
        self.tx.close();
    }
}

impl Buffer for DeadLetterQueue {
    /// If the last reader leaves before it has made room, the oldest letter goes.
    fn room(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            let unread = pin!(self.readers.closed());
            if unless(pin!(self.tx.reserve()), unread).await.is_err()
                && self.tx.len() > CAPACITY
                && let Ok(oldest) = self.rx.clone().try_recv()
            {
                self.drop_unread(oldest);
            }
        })
    }
}
