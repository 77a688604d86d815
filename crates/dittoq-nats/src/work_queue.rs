//! Looking at what the server holds for a channel, and sending dead letters back.

use std::fmt;
use std::pin::pin;

use dittoq::Config;
use futures_util::stream::{self, Stream, TryStreamExt};

use crate::connection::Connection;
use crate::consumer::Consumer;
use crate::name::Name;
use crate::publish::Publication;
use crate::queue::{Queue, StreamState};
use crate::retry::{PATIENCE, patiently};
use crate::{Error, ErrorKind, Stored, id};

/// A channel's work queue and its dead letters, for whoever looks after them.
///
/// ```no_run
/// use futures_util::TryStreamExt;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let config = dittoq::Config::load("dittoq.toml")?;
/// let queue = dittoq_nats::WorkQueue::connect(&config, "thumbnails").await?;
/// println!("{} tasks wait", queue.status().await?.waiting);
///
/// let mut letters = std::pin::pin!(queue.dead_letters());
/// while let Some(letter) = letters.try_next().await? {
///     println!("{}: {:?}", letter.task::<String>()?, letter.failure());
/// }
/// queue.retry_dead_letters().await?;
/// # Ok(())
/// # }
/// ```
pub struct WorkQueue {
    tasks: Queue,
    dead: Queue,
}

/// How many tasks the server holds for a channel. They are counted one after another, so the sum is
/// exact only at rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Tasks that have never been delivered.
    pub waiting: u64,
    /// Tasks that have been delivered and have not ended: a worker holds them, or did.
    pub taken: u64,
    /// Dead letters.
    pub dead: u64,
}

impl WorkQueue {
    /// Connects. It makes nothing on the server.
    ///
    /// # Errors
    ///
    /// If the config is wrong, the server cannot be reached or refuses, or nobody has used the
    /// channel yet, which is [`ErrorKind::NotFound`].
    pub async fn connect(config: &Config, channel: &str) -> Result<Self, Error> {
        let name = Name::new(channel)?;
        let tasks = Queue::new(Connection::open(config).await?, name);
        if state(&tasks).await?.is_none() {
            let places = &tasks.connection.places;
            let problem = format!("the NATS server at {places} has no such work queue");
            return Err(ErrorKind::NotFound.because(problem).in_channel(channel));
        }
        let dead = tasks.of_dead_letters();
        Ok(Self { tasks, dead })
    }

    /// Counts the tasks and the dead letters.
    ///
    /// # Errors
    ///
    /// If the server cannot be reached or refuses.
    pub async fn status(&self) -> Result<Status, Error> {
        let stream = state(&self.tasks).await?.unwrap_or_default();
        let (mut waiting, mut taken) = (stream.messages, 0);
        if let Some(consumer) = patiently(|| Consumer::info_of(&self.tasks)).await? {
            taken = consumer.num_ack_pending.min(stream.messages);
            waiting = (waiting - taken).min(consumer.most_undelivered(&stream));
        }
        let dead = state(&self.dead).await?.unwrap_or_default().messages;
        Ok(Status {
            waiting,
            taken,
            dead,
        })
    }

    /// The tasks that have not ended, oldest first. They stay where they are.
    ///
    /// Each takes a round trip. Those stored after the first poll are left out.
    pub fn tasks(&self) -> impl Stream<Item = Result<Stored, Error>> + Send + '_ {
        read(&self.tasks)
    }

    /// The dead letters, as [`tasks`](Self::tasks) gives the tasks.
    pub fn dead_letters(&self) -> impl Stream<Item = Result<Stored, Error>> + Send + '_ {
        read(&self.dead)
    }

    /// Moves the present dead letters to the end of the queue, and says how many it moved.
    ///
    /// A letter is removed only once its task is stored, so neither an error nor cancelling loses
    /// one.
    ///
    /// # Errors
    ///
    /// If the server cannot be reached or refuses.
    pub async fn retry_dead_letters(&self) -> Result<u64, Error> {
        let (mut letters, mut moved) = (pin!(self.dead_letters()), 0);
        while let Some(letter) = letters.try_next().await? {
            let place = format!("{}@{}", letter.sequence, letter.time);
            let id = id::of_retry(id::of_message(&self.dead.name.channel, &place));
            let mut task = Publication::new(id, letter.body);
            match task.store(&self.tasks, Some(PATIENCE)).await {
                // Another program's oversized message stays, and does not hold up those behind it.
                Err(error) if error.kind() == ErrorKind::Task => continue,
                stored => stored?,
            };
            patiently(|| self.dead.remove(letter.sequence)).await?;
            moved += 1;
        }
        Ok(moved)
    }
}

impl fmt::Debug for WorkQueue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkQueue")
            .field("channel", &self.tasks.name.channel)
            .field("server", &self.tasks.connection.places)
            .finish_non_exhaustive()
    }
}

/// `None` if the stream does not exist.
async fn state(queue: &Queue) -> Result<Option<StreamState>, Error> {
    Ok(patiently(|| queue.info()).await?.map(|it| it.state))
}

/// A work queue allows one consumer alone, so its messages are asked for one by one.
fn read(queue: &Queue) -> impl Stream<Item = Result<Stored, Error>> + Send + '_ {
    stream::try_unfold((1, None), move |(from, last)| async move {
        let last = match last {
            Some(last) => last,
            None => state(queue).await?.unwrap_or_default().last_seq,
        };
        if from > last {
            return Ok(None);
        }
        let found = queue.first_from(from).await?;
        let found = found.filter(|it| it.sequence <= last);
        Ok(found.map(|it| {
            let next = (it.sequence + 1, Some(last));
            (it, next)
        }))
    })
}
