//! The interface that every queue and stack has.

use crate::Holder;

/// An unbounded queue or stack that threads share.
pub trait Collection<T>: Send + Sync {
    /// Adds a task.
    fn put(&self, task: T);

    /// Removes a task. `None` means that the collection was empty at some moment of the call.
    fn take(&self) -> Option<T>;

    /// Like [`take`](Self::take), and also tells this taker from others that got the same task.
    ///
    /// The default suits exact collections only.
    fn take_held(&self) -> Option<(T, Holder)> {
        self.take().map(|task| (task, Holder::sole()))
    }

    /// How many tasks went from a put straight to a take, without entering the collection.
    fn eliminations(&self) -> u64 {
        0
    }
}
