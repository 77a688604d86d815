//! The interface that every queue and stack has, and the parts that the linked ones share.

pub(crate) mod attempt;
pub(crate) mod backoff;
pub(crate) mod payload;
pub(crate) mod reclaim;

pub use backoff::Backoff;

use crate::holder::Holder;

/// A marker for a structure that owns `T`s behind raw pointers. It is `Send` and `Sync` if `T` is
/// `Send`. A method that lets several threads borrow one `T` must itself require `T: Sync`.
pub(crate) type Owns<T> = std::marker::PhantomData<std::sync::Mutex<T>>;

/// An unbounded queue or stack that threads share.
pub trait Collection<T>: Send + Sync {
    /// Adds a task.
    fn put(&self, task: T);

    /// Removes a task. `None` means that the collection was empty at some moment of the call.
    fn take(&self) -> Option<T>;

    /// Like [`take`](Self::take), but also returns a [`Holder`], which tells this taker from others
    /// that got the same task.
    ///
    /// The default suits exact collections only.
    fn take_held(&self) -> Option<(T, Holder)> {
        self.take().map(|task| (task, Holder::sole()))
    }

    /// Like [`take`](Self::take), but also returns whether the task is a duplicate. The flag is
    /// false for exactly one taker of each task.
    ///
    /// It can cost less than [`take_held`](Self::take_held), since nobody can claim the task.
    fn take_counted(&self) -> Option<(T, bool)> {
        let (task, holder) = self.take_held()?;
        Some((task, holder.is_duplicate()))
    }

    /// Returns how many tasks went from a put straight to a take, without entering the collection.
    fn eliminations(&self) -> u64 {
        0
    }
}
