//! What all the handles of one channel share, and the guard of the lock on its [`State`].

use std::ops::{Deref, DerefMut};
use std::panic::RefUnwindSafe;
use std::sync::{Arc, OnceLock, PoisonError};

use dittoq_core::array::{Array, Flags};
use dittoq_core::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use dittoq_core::sync::atomic::{AtomicU64, AtomicUsize, fence};
use dittoq_core::sync::{Mutex, MutexGuard};

use super::attachment::Attachment;
use super::audited::AuditLink;
use super::reading::{Observer, Reading, Source, Stats};
use super::signals::Signals;
use super::state::State;
use super::subqueue::Subqueue;
use super::subqueues::Subqueues;
use crate::audit::{FastPath, UnseenIds};
use crate::capacity::Capacity;
use crate::strategy::Strategy;

/// The part of a channel that its handles share.
///
/// The fields that are often written come first, and those that are hardly ever written surround
/// the signals. That keeps writes away from the signals' cache line without the memory that padding
/// takes.
#[repr(C)]
pub(super) struct Shared<T> {
    pub senders: AtomicUsize,
    pub receivers: AtomicUsize,
    pub state: Mutex<State>,
    pub name: String,
    pub attachment: std::sync::Mutex<Option<Arc<dyn Attachment>>>,
    pub observer: OnceLock<Box<dyn Observer>>,
    pub signals: AtomicU64,
    pub audit: AuditLink,
    pub subqueues: Subqueues<T>,
}

// A panic in a task's `clone` or `drop`, or in a waker, leaves the channel consistent.
impl<T> RefUnwindSafe for Shared<T> {}

impl<T> Shared<T> {
    /// Creates a channel that counts one sender and one receiver. `subqueues` must have a subqueue
    /// for `strategy`.
    pub fn new(
        name: String,
        subqueues: Subqueues<T>,
        strategy: Strategy,
        capacity: Capacity,
        audit: AuditLink,
    ) -> Arc<Self> {
        let state = State::new(subqueues.primary.strategy, strategy, capacity);
        let shared = Arc::new(Self {
            senders: AtomicUsize::new(1),
            receivers: AtomicUsize::new(1),
            state: Mutex::new(state),
            name,
            attachment: None.into(),
            observer: OnceLock::new(),
            signals: AtomicU64::new(0),
            audit,
            subqueues,
        });
        shared.lock().publish();
        shared
    }

    #[inline]
    pub fn lock(&self) -> Locked<'_, T> {
        Locked {
            shared: self,
            // Only a waker's `clone` can panic under the lock, and that leaves the state
            // consistent.
            state: self.state.lock().unwrap_or_else(PoisonError::into_inner),
            is_changed: false,
        }
    }

    #[inline]
    pub fn signals(&self) -> Signals {
        Signals(self.signals.load(SeqCst))
    }

    /// Returns the subqueue that sends put into, according to the signals.
    #[inline]
    pub fn current_subqueue(&self) -> &Subqueue<T> {
        self.subqueues.get(self.signals().current())
    }

    pub fn stats(&self) -> Stats {
        let readings = self
            .subqueues
            .iter()
            .map(|subqueue| subqueue.reading().stats);
        readings.fold(Stats::default(), |sum, subqueue| Stats {
            sent: sum.sent + subqueue.sent,
            delivered: sum.delivered + subqueue.delivered,
            duplicates: sum.duplicates + subqueue.duplicates,
            depth: sum.depth + subqueue.depth,
        })
    }

    fn read(&self) -> Reading {
        let (strategy, capacity, was_primary_used) = {
            let state = self.lock();
            (state.requested, state.capacity, state.was_primary_used)
        };
        let was_used = |subqueue: &&Subqueue<T>| {
            was_primary_used || subqueue.strategy != self.subqueues.primary.strategy
        };
        let used = self.subqueues.iter().filter(was_used);
        Reading {
            strategy,
            capacity,
            receivers: self.receivers.load(Relaxed),
            strategies: used.map(Subqueue::reading).collect(),
        }
    }
}

impl<T: Send> Source for Shared<T> {
    fn reading(&self) -> Reading {
        self.read()
    }
}

impl<T: Send> FastPath for Shared<T> {
    fn disable_fast_path(&self) -> UnseenIds {
        self.lock().audited = true;
        // A receive that missed the signal found its span of positions before this fence.
        fence(SeqCst);
        UnseenIds {
            strategy: self.subqueues.primary.strategy,
            below: self.subqueues.primary.tail().load().position() + Array::<T>::MAX_SPAN,
        }
    }

    fn enable_fast_path(&self) {
        self.lock().audited = false;
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        if let Some(observer) = self.observer.take() {
            observer.finish(self.read());
        }
    }
}

/// A guard of the lock on the channel's state. Dropping it publishes any change.
pub(super) struct Locked<'a, T> {
    pub shared: &'a Shared<T>,
    state: MutexGuard<'a, State>,
    /// Whether the state may have changed since it was published.
    is_changed: bool,
}

impl<'a, T> Locked<'a, T> {
    const PUBLISHED: Flags = Flags::WAKE.union(Flags::SLOW_PATH).union(Flags::AUDITED);

    /// Returns the subqueue that sends put into.
    #[inline]
    pub fn subqueue(&self) -> &'a Subqueue<T> {
        self.shared.subqueues.get(self.current)
    }

    /// Returns the number of tasks in the subqueues that are draining.
    #[inline]
    pub fn backlog(&self) -> u64 {
        if self.draining.is_empty() {
            return 0;
        }
        let subqueues = self
            .draining
            .iter()
            .map(|&old| self.shared.subqueues.get(old));
        subqueues.map(Subqueue::len).sum()
    }

    #[inline]
    pub fn len(&self) -> u64 {
        self.backlog() + self.subqueue().len()
    }

    /// Returns the capacity that is not used by tasks or permits, or held for woken senders.
    #[inline]
    pub fn free_capacity(&self) -> u64 {
        self.usable_capacity().saturating_sub(self.len())
    }

    /// Writes the state to the current tail and to the signals, for the calls that take no lock.
    pub fn publish(&mut self) {
        // `SLOW_PATH` is set before the signals tell receivers the reason for it, and is cleared
        // after the signals tell them which subqueue sends will use.
        let needs_lock = self.closed || self.permits > 0 || !self.draining.is_empty();
        if !needs_lock {
            self.publish_signals();
        }
        let flags = Flags::WAKE.when(!self.receivers.is_empty())
            | Flags::SLOW_PATH.when(needs_lock)
            | Flags::AUDITED.when(self.audited);
        let tail = self.subqueue().tail();
        let bounds = (self.open_capacity(), self.max_tasks());
        if self.published_bounds.replace(bounds) != Some(bounds) {
            tail.set_bounds(bounds.0, bounds.1);
        }
        if std::mem::replace(&mut self.published_flags, flags) != flags {
            tail.set_flags(Self::PUBLISHED, flags);
        }
        if needs_lock {
            self.publish_signals();
        }
        self.is_changed = false;
    }

    #[inline]
    fn publish_signals(&mut self) {
        let signals = self.signals();
        if std::mem::replace(&mut self.published_signals, signals) != signals {
            self.shared.signals.store(signals.0, Release);
        }
    }

    /// Forgets the draining subqueues that are empty. Then switches sends to the requested
    /// strategy, unless its subqueue is still draining.
    pub fn update_subqueues(&mut self) {
        let shared = self.shared;
        let forget_empty = |state: &mut State| {
            let before = state.draining.len();
            state
                .draining
                .retain(|&old| shared.subqueues.get(old).len() > 0);
            state.generation += (before - state.draining.len()) as u64;
        };
        forget_empty(self);
        if self.requested != self.current && !self.draining.contains(&self.requested) {
            self.subqueue()
                .tail()
                .set_flags(Self::PUBLISHED, Flags::SLOW_PATH);
            let state = &mut **self;
            state.draining.push_back(state.current);
            state.current = state.requested;
            (state.published_flags, state.published_bounds) = (Flags::SLOW_PATH, None);
            state.generation += 1;
            forget_empty(state);
        }
        self.update_subqueue_signals();
    }
}

impl<T> Deref for Locked<'_, T> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl<T> DerefMut for Locked<'_, T> {
    fn deref_mut(&mut self) -> &mut State {
        self.is_changed = true;
        &mut self.state
    }
}

impl<T> Drop for Locked<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_changed {
            self.publish();
        }
    }
}
