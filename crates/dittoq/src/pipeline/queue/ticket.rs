//! What a stage's channel carries.

use crate::channel::{Permit, Sender};
use crate::pipeline::task::{Task, discard};

#[derive(Clone)]
pub(crate) enum Entry<T> {
    Task(Task<T>),
    /// It stands for a task that waits beside the channel, by its priority or in its partition.
    Ticket,
}

/// Without a permit it ignores the capacity.
#[inline(always)]
pub(super) fn send<T>(tx: &Sender<T>, entry: T, permit: Option<Permit<'_, T>>) {
    if let Some(permit) = permit {
        return permit.send(entry);
    }
    // The channel stays open until every task that was counted has ended.
    if let Err(unsent) = tx.force_send(entry) {
        discard(unsent);
    }
}
