//! The part of a node that holds the task.
//!
//! A task leaves its node during the take, no matter when the node's memory is freed. So neither
//! kind of payload has a destructor.

mod exact;
mod shared;
mod take_mode;
#[cfg(test)]
mod tests;

pub(crate) use exact::Payload;
pub(crate) use shared::{Removal, SharedPayload};
pub(crate) use take_mode::{TakeMode, TaskOnly, WithDuplicateFlag, WithHolder};
