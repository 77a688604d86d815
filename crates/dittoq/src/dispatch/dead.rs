//! Where dead letters wait to be read.

use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::wait::unless;
use crate::channel::{BuildError, Receiver, Sender};
use crate::pipeline::DeadLetter;

const CAPACITY: usize = 1024;

pub(crate) struct DeadLetterBox {
    tx: Sender<DeadLetter>,
    /// Keeps the letters for readers to come.
    rx: Receiver<DeadLetter>,
    /// Each reader holds one of its receivers.
    readers: watch::Sender<()>,
    dropped: AtomicU64,
}

impl DeadLetterBox {
    pub fn new() -> Result<Self, BuildError> {
        let channel = crate::channel("dead letters").unlisted();
        let (tx, rx) = channel.capacity(CAPACITY).build()?;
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

    /// Waits for room while there is a reader to make some. With none, a full box drops the letter.
    pub(super) async fn post(&self, letter: DeadLetter, stop: &CancellationToken) {
        let give_up = pin!(stop.run_until_cancelled(self.readers.closed()));
        let room = match unless(pin!(self.tx.reserve()), give_up).await {
            Ok(room) => room.ok(),
            // `reserve` may merely have yielded.
            Err(_) => self.tx.try_reserve().ok(),
        };
        match room {
            Some(room) => room.send(letter),
            None if self.has_reader() => _ = self.tx.force_send(letter),
            None => {
                if self.dropped.fetch_add(1, Ordering::Relaxed) == 0 {
                    tracing::error!(
                        target: "dittoq",
                        "{CAPACITY} dead letters are unread, so further ones are only logged; \
                         read them from `dead_letters()`"
                    );
                }
            }
        }
    }

    pub(super) fn close(&self) {
        self.tx.close();
    }
}
