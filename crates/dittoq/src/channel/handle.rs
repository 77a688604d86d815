//! The calls that both ends of a channel have.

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
            /// Closes the channel for all its handles. Sends fail from now on; tasks that were
            /// accepted, and those of permits already given, are still delivered.
            pub fn close(&self) {
                self.shared.close();
            }

            /// Whether the channel was closed, or has lost its last sender or last receiver.
            pub fn is_closed(&self) -> bool {
                self.shared.lock().closed
            }

            /// How many tasks are waiting. While calls are in flight, it is an estimate.
            pub fn len(&self) -> usize {
                let tasks: u64 = self
                    .shared
                    .subqueues
                    .iter()
                    .map(Subqueue::len_at_least)
                    .sum();
                tasks.try_into().unwrap_or(usize::MAX)
            }

            /// Whether [`len`](Self::len) is zero.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// How many more tasks there is room for now, beside those inside and the room that is
            /// kept for permits and waiting senders. It is `usize::MAX` if the channel is
            /// unbounded.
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

            /// Whether [`capacity`](Self::capacity) is zero.
            pub fn is_full(&self) -> bool {
                self.capacity() == 0
            }

            /// How many senders the channel has, not counting weak ones.
            ///
            /// ```
            /// let (tx, rx) = dittoq::unbounded::<u8>();
            /// let _others = (tx.clone(), tx.downgrade());
            /// assert_eq!((rx.sender_count(), tx.receiver_count()), (2, 1));
            /// ```
            pub fn sender_count(&self) -> usize {
                self.shared.senders.load(Relaxed)
            }

            /// How many receivers the channel has.
            pub fn receiver_count(&self) -> usize {
                self.shared.receivers.load(Relaxed)
            }

            /// The channel's counts.
            pub fn stats(&self) -> Stats {
                self.shared.stats()
            }

            /// The channel's audit, unless that is off.
            pub fn audit(&self) -> Option<crate::audit::Audit> {
                self.shared.audit.handle()
            }

            pub(crate) fn attachment(&self) -> MutexGuard<'_, Option<Arc<dyn Attachment>>> {
                (self.shared.attachment.lock()).unwrap_or_else(PoisonError::into_inner)
            }

            /// The channel's name. It is empty for one from `bounded` or `unbounded`.
            pub fn name(&self) -> &str {
                &self.shared.name
            }

            /// The strategy that the channel was last given.
            pub fn strategy(&self) -> Strategy {
                self.shared.lock().requested
            }

            /// How many tasks the channel may hold.
            pub fn max_capacity(&self) -> Capacity {
                self.shared.lock().capacity
            }

            /// Changes the capacity while tasks flow. A smaller one drops nothing: senders wait
            /// until the tasks inside fit it.
            pub fn set_capacity(&self, capacity: Capacity) {
                self.shared.set_capacity(capacity);
            }

            /// Whether `other` belongs to the same channel.
            pub fn same_channel(&self, other: &Self) -> bool {
                std::sync::Arc::ptr_eq(&self.shared, &other.shared)
            }
        }

        impl<T: Send + 'static> $end<T> {
            /// Changes the strategy while tasks flow, and loses none. An exact channel takes the
            /// strategy's exact twin.
            ///
            /// The tasks inside are received first, in their old order, and later ones in the new.
            /// A return to an earlier strategy takes effect once the tasks left in it are received.
            /// A receive that is in flight during such a return may take one later task early.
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
