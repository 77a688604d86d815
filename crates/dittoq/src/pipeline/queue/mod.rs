//! What a stage reads. The runtime knows a queue by [`Queue`] and [`Reader`] alone, so a new kind
//! of queue is a variant of [`QueueKind`], and changes little above this layer.

mod ages;
mod any;
mod outbox;
mod partitioned;
mod prioritized;
mod reader;
mod ticket;
mod writer;

pub(crate) use any::AnyQueue;
pub(crate) use outbox::Outbox;
pub(crate) use partitioned::Partitioned;
pub(crate) use reader::{Reader, Taken};
pub(crate) use ticket::Entry;
pub(crate) use writer::{Permit, Queue, QueueKind};
