//! The calls that both ends of a channel have.

use std::fmt;
use std::sync::{Arc, MutexGuard, PoisonError};

use super::lane::Lane;
use super::{Attachment, Receiver, Sender, Stats};
use crate::{Capacity, Strategy};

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
                let tasks: u64 = self.shared.lanes().map(Lane::settled_len).sum();
                tasks.try_into().unwrap_or(usize::MAX)
            }

            /// Whether [`len`](Self::len) is zero.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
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

            /// The channel's name.
            pub fn name(&self) -> &str {
                &self.shared.name
            }

            /// The strategy that the channel was last given.
            pub fn strategy(&self) -> Strategy {
                self.shared.lock().wanted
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

        impl<T: Clone + Send + Sync + 'static> $end<T> {
            /// Changes the strategy while tasks flow, and loses none.
            ///
            /// The tasks inside are received first, in their old order, and later ones in the new.
            /// A return to a strategy that still holds tasks takes effect once those are received.
            /// A receive that is in flight during two changes may take one later task early.
            pub fn set_strategy(&self, strategy: Strategy) {
                self.shared.set_strategy(strategy);
            }
        }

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
