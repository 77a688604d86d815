//! Storing tasks in their order, many at a time, whatever fails.
//!
//! Tasks go out in rounds, and the next round waits for every answer to the last. A task counts as
//! stored once all before it do, and its number in the stream is above theirs. One that the server
//! took while an earlier one failed has overtaken it: that copy is removed, and the task is sent
//! again in its turn. A failure takes the size of a round back to one, and a stream with a limit
//! gets no more than fits, so overtaking is rare.
//!
//! The server's own conditions on a publish cannot do this. One on the last number is met by
//! another sender's message. One on the last id is judged by each replica, and a replica that has
//! just caught up would refuse what the others store.

use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use dittoq::pipeline::backend::NewTask;
use futures_util::future::join_all;
use serde::Serialize;
use tokio::time::Instant;

use crate::publish::Publication;
use crate::retry::Pause;
use crate::stream::TaskStream;
use crate::{Error, ErrorKind};

/// The client queues 2,048 requests in order, and the server buffers 10,000.
const LARGEST_ROUND: usize = 1000;
/// A slow link must carry a round before its requests time out.
const MOST_ROUND_BYTES: u64 = 1 << 20;
/// How long tasks go one at a time after a refusal. A full server takes one whenever it has room.
const CAUTION: Duration = Duration::from_secs(5);

/// Stores tasks in their order, across a restart, an election or a full server, and knows how far
/// it has got. [`Sender::in_order`](crate::Sender::in_order) makes one.
///
/// Up to 1,000 tasks are under way at once. If the server takes one after failing an earlier one,
/// it is removed and stored again in its turn. A worker that took it in that moment has run it
/// early, and it then runs a second time.
///
/// ```no_run
/// use std::time::Duration;
///
/// use dittoq::pipeline::backend::NewTask;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let config = dittoq::Config::load("dittoq.toml")?;
/// let mut lines = dittoq_nats::Sender::<str>::connect(&config, "lines").await?.in_order();
/// lines.push("now")?;
/// lines.push_task(NewTask::json("later")?.delay(Duration::from_secs(60)))?;
/// if let Err(error) = lines.flush().await {
///     eprintln!("stored the first {} tasks: {error}", lines.stored());
/// }
/// # Ok(())
/// # }
/// ```
pub struct OrderedSender<T: ?Sized> {
    stream: Arc<TaskStream>,
    patience: Duration,
    /// The tasks that do not count as stored yet, oldest first.
    unstored: VecDeque<Entry>,
    stored: u64,
    /// How many copies have been removed because they overtook an earlier task.
    removed: u64,
    /// The number in the stream of the last task that counts as stored.
    last_sequence: u64,
    round: usize,
    refused_at: Option<Instant>,
    /// The server has not let this sender remove a message.
    cannot_remove: bool,
    tasks: PhantomData<fn(&T)>,
}

struct Entry {
    publication: Publication,
    /// The number of a copy that has overtaken an earlier task.
    early_copy: Option<u64>,
}

impl<T: Serialize + ?Sized> OrderedSender<T> {
    pub(crate) fn new(stream: Arc<TaskStream>, patience: Duration) -> Self {
        Self {
            stream,
            patience,
            unstored: VecDeque::new(),
            stored: 0,
            removed: 0,
            last_sequence: 0,
            round: 1,
            refused_at: None,
            cannot_remove: false,
            tasks: PhantomData,
        }
    }

    /// Adds a task for the next [`flush`](Self::flush). It is kept in memory until then, so the
    /// caller bounds how many there are.
    ///
    /// # Errors
    ///
    /// If the task cannot be encoded, or is too large.
    pub fn push(&mut self, task: &T) -> Result<(), Error> {
        let task = NewTask::json(task).map_err(Error::from_backend);
        self.push_task(task.map_err(|error| error.in_channel(&self.stream.name.channel))?)
    }

    /// The same for a task that is encoded already, and may have a delay. That begins now.
    ///
    /// # Errors
    ///
    /// If the task is too large, or has what NATS cannot honour: a priority, a unique name or a
    /// partition.
    pub fn push_task(&mut self, task: NewTask) -> Result<(), Error> {
        let stream = &self.stream;
        let publication =
            (stream.check_size(&task.body)).and_then(|()| Publication::of_task(&task, stream));
        self.unstored.push_back(Entry {
            publication: publication.map_err(|error| error.in_channel(&stream.name.channel))?,
            early_copy: None,
        });
        Ok(())
    }

    /// How many tasks are stored, from the first on and with none missing.
    pub fn stored(&self) -> u64 {
        self.stored
    }

    /// Whether the server is known to have none of the other tasks.
    pub fn is_exact(&self) -> bool {
        let may_be_stored = |it: &Entry| it.early_copy.is_some() || it.publication.is_in_doubt();
        !self.unstored.iter().any(may_be_stored)
    }

    /// Stores the tasks that were pushed. After cancelling it, the counts are still true.
    ///
    /// # Errors
    ///
    /// If the next task can never be stored, or none has been for the sender's patience.
    pub async fn flush(&mut self) -> Result<(), Error> {
        let (mut progress, mut pause) = (Instant::now(), Pause::new());
        while !self.unstored.is_empty() {
            // Removing a round's copies can outlast the patience, though the server is answering.
            let before = (self.stored, self.removed);
            let outcome = self.send_round().await;
            let removed = self.remove_early_copies().await;
            if (self.stored, self.removed) != before {
                (progress, pause) = (Instant::now(), Pause::new());
            }
            let Err(error) = outcome.and(removed) else {
                continue;
            };
            self.round = 1;
            if error.kind() == ErrorKind::Task || progress.elapsed() >= self.patience {
                return Err(error.in_channel(&self.stream.name.channel));
            }
            self.stream.recover(&error, &mut pause).await;
        }
        Ok(())
    }

    /// The error is that of the first task that did not come to count as stored.
    async fn send_round(&mut self) -> Result<(), Error> {
        self.remove_early_copies().await?;
        let (count, stream) = (self.round_size().await?, &*self.stream);
        let attempts = self.unstored.iter_mut().take(count).map(|entry| async {
            // An id that was refused may be spent, and finding that out would lose the task's turn.
            if entry.publication.was_refused() {
                entry.publication.take_next_id();
            }
            if entry.early_copy.is_some() {
                return Ok(false);
            }
            let confirmation = entry.publication.attempt(stream).await?;
            entry.early_copy = Some(confirmation.sequence);
            Ok::<_, Error>(!confirmation.is_duplicate)
        });
        for (index, outcome) in join_all(attempts).await.into_iter().enumerate() {
            let is_new = outcome.inspect_err(|error| {
                if error.is_lasting() {
                    self.refused_at = Some(Instant::now());
                }
            })?;
            let sequence = self.unstored[0].early_copy.unwrap_or_default();
            // The first of a round needs no comparing, and a stream that is made again starts at 1.
            let is_in_order = (index == 0 && is_new) || sequence > self.last_sequence;
            if !is_in_order && !self.cannot_remove {
                self.round = 1;
                return Ok(());
            }
            self.unstored.pop_front();
            (self.stored, self.last_sequence) = (self.stored + 1, sequence);
        }
        self.round = LARGEST_ROUND.min(2 * self.round);
        Ok(())
    }

    async fn round_size(&self) -> Result<usize, Error> {
        let stream = &*self.stream;
        if self.round == 1 || self.refused_at.is_some_and(|it| it.elapsed() < CAUTION) {
            return Ok(1);
        }
        let (mut messages, mut bytes) = (self.round as u64, MOST_ROUND_BYTES);
        let limits = stream.limits();
        if self.unstored.len() > 1 && limits.messages.or(limits.bytes).is_some() {
            let (state, limits) = (stream.state().await?, stream.limits());
            let room = |limit: Option<u64>, used| limit.unwrap_or(u64::MAX).saturating_sub(used);
            messages = messages.min(room(limits.messages, state.messages));
            bytes = bytes.min(room(limits.bytes, state.bytes));
        }
        let fitting = self
            .unstored
            .iter()
            .take(messages as usize)
            .take_while(|it| {
                let size = it.publication.size_in(stream);
                bytes = bytes.saturating_sub(size);
                bytes > 0 && limits.message_size.is_none_or(|limit| size <= limit)
            });
        Ok(fitting.count().max(1))
    }

    /// A worker may have taken such a copy already. Its task then runs twice, and is not lost.
    async fn remove_early_copies(&mut self) -> Result<(), Error> {
        for entry in &mut self.unstored {
            let Some(sequence) = entry.early_copy.filter(|_| !self.cannot_remove) else {
                continue;
            };
            match self
                .stream
                .remove_own(sequence, entry.publication.id())
                .await
            {
                Ok(_) => {
                    self.removed += 1;
                    entry.early_copy = None;
                    entry.publication.take_next_id();
                }
                Err(error) if error.is_lasting() => {
                    let channel = self.stream.name.channel.as_str();
                    tracing::warn!(target: "dittoq", channel, %error,
                        "some tasks are stored out of order, and cannot be moved");
                    self.cannot_remove = true;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

impl<T: ?Sized> fmt::Debug for OrderedSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OrderedSender")
            .field("channel", &self.stream.name.channel)
            .field("stored", &self.stored)
            .finish_non_exhaustive()
    }
}
