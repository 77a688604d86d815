//! A sender that does not keep its channel open.

use std::fmt;
use std::sync::{Arc, Weak};

use dittoq_core::sync::atomic::Ordering::Relaxed;

use super::sender::Sender;
use super::shared::Shared;

impl<T> Sender<T> {
    /// Returns a handle that does not keep the channel open.
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender(Arc::downgrade(&self.shared))
    }
}

/// A sender that does not keep its channel open, from [`downgrade`](Sender::downgrade).
///
/// ```
/// let (tx, _rx) = dittoq::channel("weak").build::<u8>()?;
/// let weak = tx.downgrade();
/// assert!(weak.upgrade().is_some());
/// drop(tx);
/// assert!(weak.upgrade().is_none());
/// # Ok::<(), dittoq::BuildError>(())
/// ```
pub struct WeakSender<T>(Weak<Shared<T>>);

impl<T> WeakSender<T> {
    /// Returns a sender, or `None` if the channel's last sender has been dropped.
    pub fn upgrade(&self) -> Option<Sender<T>> {
        let shared = self.0.upgrade()?;
        let join = |senders| (senders > 0).then_some(senders + 1);
        shared.senders.fetch_update(Relaxed, Relaxed, join).ok()?;
        Some(Sender::new(shared))
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for WeakSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakSender").finish_non_exhaustive()
    }
}
