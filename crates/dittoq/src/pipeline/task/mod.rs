//! What travels through a pipeline, and what every other layer needs to know about it.

mod body;
mod clock;
mod completion;
mod contain;
mod context;
mod counters;
mod dead_letter;
mod envelope;
mod error;
mod input_count;
mod pauses;
mod progress;
mod race;
mod unfinished;
mod wait;

pub(crate) use body::Body;
pub(crate) use clock::{Clock, Time};
pub(crate) use completion::{Answer, Callback, Completion, Step};
pub use completion::{Origin, Receipt};
pub(crate) use contain::{contain, discard, discard_each, lock};
pub use context::Context;
pub(crate) use counters::{Counters, Edge, Event, NodeCounts, Shard, Snapshot, Topology};
pub use dead_letter::{DeadLetter, ResendError};
pub(crate) use envelope::{Emitted, Header, HeldKey, Task, TaskBatch, Turn};
pub use error::{ErrorKind, TaskError};
pub(crate) use input_count::InputCount;
pub(crate) use pauses::Pauses;
pub(crate) use progress::Progress;
pub(crate) use race::{Race, Runner};
pub use unfinished::Unfinished;
pub(crate) use wait::{after, poll_inline, unless};
