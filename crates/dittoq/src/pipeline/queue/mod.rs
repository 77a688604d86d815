//! What a stage reads. The runtime knows a queue by [`Queue`] and [`Reader`] alone, so a new kind
//! of queue is a variant of [`QueueKind`], and changes nothing above this layer.

mod outbox;
mod reader;
mod writer;

pub(crate) use outbox::Outbox;
pub(crate) use reader::{Reader, Taken};
pub(crate) use writer::{AnyQueue, Permit, Queue, QueueKind};
