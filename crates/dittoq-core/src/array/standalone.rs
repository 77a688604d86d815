//! The array as a [`Collection`], for use without a channel.

use std::fmt;
use std::sync::OnceLock;

use super::contention::SpinWait;
use super::order::TakeOrder;
use super::shared::Array;
use super::tail::Flags;
use super::take::{Sharing, TakeError, Taker};
use crate::collection::Collection;
use crate::holder::Holder;
use crate::sync::Arc;

fn put<T>(array: &Array<T>, task: T) {
    let mut task = Some(task);
    if array.try_put(&mut task).is_err() {
        let reserved = array.reserve(1, Flags::NONE, |_| u64::MAX);
        let reservation = reserved.expect("no flag or limit can refuse it");
        reservation.fill(task.into_iter());
    }
}

fn take<T>(array: &Arc<Array<T>>, sharing: Sharing) -> Option<T> {
    let mut taker = Taker::new(Arc::clone(array));
    let mut spin_wait = SpinWait::default();
    let mut task = None;
    loop {
        match taker.take(&mut task, sharing) {
            Ok(_) | Err(TakeError::Empty(_)) => return task,
            Err(TakeError::Busy) => spin_wait.wait(),
        }
    }
}

macro_rules! collection {
    ($(#[$doc:meta])* $name:ident, $order:expr) => {
        $(#[$doc])*
        pub struct $name<T>(OnceLock<Arc<Array<T>>>);

        impl<T> $name<T> {
            /// Creates an empty collection.
            pub fn new() -> Self {
                Self(OnceLock::new())
            }

            /// Returns the array. It is created on first use, because `new` does not know that
            /// tasks are `Clone`.
            fn array(&self) -> &Arc<Array<T>>
            where
                T: Clone + Sync,
            {
                (self.0).get_or_init(|| Arc::new(Array::with_multiplicity($order)))
            }
        }

        impl<T> Default for $name<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }

        impl<T: Clone + Send + Sync> Collection<T> for $name<T> {
            fn put(&self, task: T) {
                put(self.array(), task);
            }

            fn take(&self) -> Option<T> {
                take(self.array(), Sharing::Allowed)
            }

            fn take_held(&self) -> Option<(T, Holder)> {
                take(self.array(), Sharing::Never).map(|task| (task, Holder::sole()))
            }
        }
    };
}

collection! {
    /// A FIFO queue with multiplicity. It keeps tasks in recycled segments, so it does not allocate
    /// for each task.
    ///
    /// Only plain data (with nothing to drop) is ever duplicated, and never by `take_held`. A take
    /// waits for a put that has reserved the oldest slot and not yet written it.
    ///
    /// ```
    /// use dittoq_core::{Collection, queue::SetArray};
    ///
    /// let queue = SetArray::new();
    /// queue.put(1);
    /// queue.put(2);
    /// assert_eq!([queue.take(), queue.take(), queue.take()], [Some(1), Some(2), None]);
    /// ```
    SetArray, TakeOrder::Fifo
}

collection! {
    /// A [`SetArray`] whose takers spread over runs of up to 32 tasks.
    ///
    /// Each run is FIFO, and at most 480 later tasks overtake a task. A channel's receiver stays in
    /// its run from call to call. This collection remembers nothing between takes, so each one
    /// claims the next run if that has a task.
    ///
    /// ```
    /// use dittoq_core::{Collection, queue::WorkStealing};
    ///
    /// let pool = WorkStealing::new();
    /// (0..100).for_each(|task| pool.put(task));
    /// let mut tasks: Vec<_> = std::iter::from_fn(|| pool.take()).collect();
    /// tasks.sort();
    /// assert_eq!(tasks, Vec::from_iter(0..100));
    /// ```
    WorkStealing, TakeOrder::PerRun
}
