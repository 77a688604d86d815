//! What `dittoq-nats` implements to keep a stage's channel on a server. It is no part of the public
//! API, and changes from release to release.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::{DeadLetter, TaskError};
pub use crate::dispatch::remote::{Counts, Intake};

/// A work queue of tasks of type `T`, on a server.
pub trait Transport<T>: Send + Sync {
    /// The same queue, whatever its task type.
    fn remote(&self) -> Arc<dyn Remote>;

    /// Tries until the task is stored. An error makes it a dead letter.
    fn store(&self, task: &T, origin: Option<Origin<'_>>) -> BoxFuture<'_, Result<(), TaskError>>;

    /// False while the connection is down, or the last attempt to store a task failed.
    fn can_store(&self) -> bool;

    /// What fills the stage until [`Intake::leaving`]. `None` if the pipeline only stores here.
    fn receive(&self, intake: Intake<T>) -> Option<BoxFuture<'static, ()>>;
}

/// A work queue on a server.
pub trait Remote: Send + Sync {
    /// Waits until every task stored so far has been settled, here or elsewhere.
    fn drained(&self) -> BoxFuture<'_, ()>;

    /// Waits until every task stored so far has been delivered, here or elsewhere.
    fn exhausted(&self) -> BoxFuture<'_, ()>;

    /// Waits, for a bounded time, until the server has heard what became of every receipt.
    fn close(&self) -> BoxFuture<'_, ()>;
}

/// A message that the server has delivered. Dropping it unsettled gives the message back.
pub trait Receipt: Send + Sync + 'static {
    /// The same for every delivery of the message.
    fn id(&self) -> u128;

    /// Its task, or one that came of it, is a dead letter. Gives the receipt that the task has if
    /// it is sent again. The server's letter goes once every such receipt is settled.
    fn fail(&self, letter: &DeadLetter) -> Box<dyn Receipt>;

    /// Its task and all that came of it have ended, or are stored.
    fn settle(&self);
}

impl Receipt for Box<dyn Receipt> {
    fn id(&self) -> u128 {
        (**self).id()
    }

    fn fail(&self, letter: &DeadLetter) -> Box<dyn Receipt> {
        (**self).fail(letter)
    }

    fn settle(&self) {
        (**self).settle();
    }
}

/// How a task came of a message. It is the same each time that the message is delivered.
#[derive(Clone, Copy, Debug)]
pub struct Origin<'a> {
    /// The message's [`Receipt::id`].
    pub parent: u128,
    /// Two numbers for each time that it was fed, or was one of many outputs, since.
    pub path: &'a [u64],
}
