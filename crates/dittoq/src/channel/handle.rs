//! The methods that both `Sender` and `Receiver` have.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, MutexGuard, PoisonError};

use dittoq_core::sync::atomic::Ordering::Relaxed;

use super::attachment::Attachment;
use super::reading::Stats;
use super::receiver::Receiver;
use super::sender::Sender;
use super::subqueue::Subqueue;
use crate::capacity::Capacity;
use crate::strategy::Strategy;

macro_rules! either_end {
    ($end:ident) => {
        impl<T> $end<T> {
            /// Closes the channel for all its handles. Sends fail from now on. Tasks that were
            /// already accepted are still delivered, and so are those sent through existing
            /// permits.
            pub fn close(&self) {
                self.shared.close();
            }

            /// Returns whether the channel was closed, or has lost its last sender or last
            /// receiver.
            pub fn is_closed(&self) -> bool {
                self.shared.lock().closed
            }

            /// Returns how many tasks are waiting. While other calls are in progress, this is an
            /// estimate.
            pub fn len(&self) -> usize {
                let tasks: u64 = self
                    .shared
                    .subqueues
                    .iter()
                    .map(Subqueue::len_at_least)
                    .sum();
                tasks.try_into().unwrap_or(usize::MAX)
            }

            /// Returns whether [`len`](Self::len) is zero.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// Returns how many more tasks the channel has room for now. Room that is kept for
            /// permits and waiting senders does not count. The result is `usize::MAX` if the
            /// channel is unbounded.
            ///
            /// ```
            /// let (tx, rx) = dittoq::bounded(2);
            /// tx.try_send('a')?;
            /// assert_eq!((tx.capacity(), rx.is_full()), (1, false));
            /// let _permit = tx.try_reserve()?;
            /// assert_eq!((tx.capacity(), rx.is_full()), (0, true));
            /// # Ok::<(), Box<dyn std::error::Error>>(())
            /// ```
            pub fn capacity(&self) -> usize {
                let state = self.shared.lock();
                match state.capacity.limit() {
                    None => usize::MAX,
                    Some(_) if !state.senders.is_empty() => 0,
                    Some(_) => state.free_capacity() as usize,
                }
            }

            /// Returns whether [`capacity`](Self::capacity) is zero.
            pub fn is_full(&self) -> bool {
                self.capacity() == 0
            }

            /// Returns how many senders the channel has, not counting weak ones.
            ///
            /// ```
            /// let (tx, rx) = dittoq::unbounded::<u8>();
            /// let _others = (tx.clone(), tx.downgrade());
            /// assert_eq!((rx.sender_count(), tx.receiver_count()), (2, 1));
            /// ```
            pub fn sender_count(&self) -> usize {
                self.shared.senders.load(Relaxed)
            }

            /// Returns how many receivers the channel has.
            pub fn receiver_count(&self) -> usize {
                self.shared.receivers.load(Relaxed)
            }

            /// Returns the channel's counts of tasks.
            pub fn stats(&self) -> Stats {
                self.shared.stats()
            }

            /// Returns the channel's audit, or `None` if auditing is off.
            pub fn audit(&self) -> Option<crate::audit::Audit> {
                self.shared.audit.handle()
            }

            pub(crate) fn attachment(&self) -> MutexGuard<'_, Option<Arc<dyn Attachment>>> {
                (self.shared.attachment.lock()).unwrap_or_else(PoisonError::into_inner)
            }

            /// Returns the channel's name, which is empty for a channel from `bounded` or
            /// `unbounded`.
            pub fn name(&self) -> &str {
                &self.shared.name
            }

            /// Returns the strategy that the channel was last given.
            pub fn strategy(&self) -> Strategy {
                self.shared.lock().requested
            }

            /// Returns how many tasks the channel may hold.
            pub fn max_capacity(&self) -> Capacity {
                self.shared.lock().capacity
            }

            /// Changes the capacity while the channel is in use. Lowering it drops no task: senders
            /// wait until the channel holds fewer tasks than the new capacity.
            pub fn set_capacity(&self, capacity: Capacity) {
                self.shared.set_capacity(capacity);
            }

            /// Returns whether `other` belongs to the same channel.
            pub fn same_channel(&self, other: &Self) -> bool {
                std::sync::Arc::ptr_eq(&self.shared, &other.shared)
            }
        }

        impl<T: Send + 'static> $end<T> {
            /// Changes the strategy while the channel is in use, and loses no task. An exact
            /// channel uses the strategy's exact twin, as
            /// [`build_exact`](crate::ChannelBuilder::build_exact) describes.
            ///
            /// The tasks that the channel already holds are received first, in the old strategy's
            /// order. Later tasks are received in the new strategy's order. A return to an earlier
            /// strategy takes effect once the tasks left in it have been received. A receive that
            /// is in progress during such a return may take one later task early.
            pub fn set_strategy(&self, strategy: Strategy) {
                self.shared.set_strategy(strategy);
            }
        }

        impl<T> UnwindSafe for $end<T> {}

        impl<T> RefUnwindSafe for $end<T> {}

        impl<T> fmt::Debug for $end<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($end))
                    .field("name", &self.name())
                    .field("strategy", &self.strategy())
                    .field("len", &self.len())
                    .finish_non_exhaustive()
            }
        }
    };
}

either_end!(Sender);
either_end!(Receiver);
