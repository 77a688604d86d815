//! What all the handles of one channel share, and the changes that concern both ends.

use std::sync::{Arc, OnceLock};

use dittoq_core::array::{Patience, drop_each};
use dittoq_core::sync::Mutex;
use dittoq_core::sync::atomic::Ordering::{Relaxed, SeqCst};
use dittoq_core::sync::atomic::{AtomicU64, AtomicUsize};

use super::audited::{Audit, Takers};
use super::lane::{Lane, RecvTarget};
use super::lanes::Lanes;
use super::state::{Signals, State};
use super::waking::EVERY_RECEIVER;
use super::{Attachment, Observer, Reading, Source, Stats};
use crate::{Capacity, Strategy};

/// The fields that are often written come first, and those that are hardly ever written lie around
/// the signals. That keeps the signals' cache line quiet without the memory that padding takes.
#[repr(C)]
pub(super) struct Shared<T> {
    pub senders: AtomicUsize,
    pub receivers: AtomicUsize,
    pub state: Mutex<State>,
    pub name: String,
    pub attachment: std::sync::Mutex<Option<Arc<dyn Attachment>>>,
    pub observer: OnceLock<Box<dyn Observer>>,
    pub signals: AtomicU64,
    pub audit: Audit,
    pub lanes: Lanes<T>,
}

impl<T> Shared<T> {
    /// A channel that counts one sender and one receiver. `lanes` has a lane for `strategy`.
    pub fn new(
        name: String,
        lanes: Lanes<T>,
        strategy: Strategy,
        capacity: Capacity,
        audit: Audit,
    ) -> Arc<Self> {
        let state = State::new(lanes.home.strategy, strategy, capacity);
        let shared = Arc::new(Self {
            senders: AtomicUsize::new(1),
            receivers: AtomicUsize::new(1),
            state: Mutex::new(state),
            name,
            attachment: None.into(),
            observer: OnceLock::new(),
            signals: AtomicU64::new(0),
            audit,
            lanes,
        });
        shared.lock().publish();
        shared
    }

    #[inline]
    pub fn signals(&self) -> Signals {
        Signals(self.signals.load(SeqCst))
    }

    /// The lane that sends put in, as far as the signals tell.
    #[inline]
    pub fn current_lane(&self) -> &Lane<T> {
        self.lanes.get(self.signals().current())
    }

    pub fn stats(&self) -> Stats {
        let readings = self.lanes.iter().map(|lane| lane.reading().stats);
        readings.fold(Stats::default(), |sum, lane| Stats {
            sent: sum.sent + lane.sent,
            delivered: sum.delivered + lane.delivered,
            duplicates: sum.duplicates + lane.duplicates,
            depth: sum.depth + lane.depth,
        })
    }

    fn read(&self) -> Reading {
        let (strategy, capacity, had_home) = {
            let state = self.lock();
            (state.wanted, state.capacity, state.had_home)
        };
        let was_used = |lane: &&Lane<T>| had_home || lane.strategy != self.lanes.home.strategy;
        Reading {
            strategy,
            capacity,
            receivers: self.receivers.load(Relaxed),
            strategies: (self.lanes.iter().filter(was_used).map(Lane::reading)).collect(),
        }
    }

    pub fn close(&self) {
        let mut state = self.lock();
        if std::mem::replace(&mut state.closed, true) {
            return;
        }
        let waiting = Vec::from_iter(std::iter::from_fn(|| state.close_waiters.pop()));
        state.notify(EVERY_RECEIVER);
        for (_, sleeper) in waiting {
            sleeper.waker.wake();
        }
    }

    pub fn set_capacity(&self, capacity: Capacity) {
        let mut state = self.lock();
        state.capacity = capacity;
        state.notify(0);
    }

    pub fn set_strategy(&self, wanted: Strategy)
    where
        T: Send + 'static,
    {
        let strategy = self.lanes.prepare(wanted);
        self.audit.relabel(strategy);
        let mut state = self.lock();
        state.wanted = strategy;
        state.had_home |= strategy == self.lanes.home.strategy;
        state.turn();
    }

    /// Empties a closed channel that has no receiver. A task may hold a reply's sender, or a sender
    /// of this very channel, so it cannot wait for the last handle to go.
    pub fn drop_tasks(&self, takers: &mut Takers<T>) {
        self.lanes.iter().for_each(Lane::abandon);
        if !std::mem::needs_drop::<T>() {
            return;
        }
        let mut patience = Patience::default();
        drop_each(std::iter::from_fn(|| {
            let mut task = None;
            // A send that has its position and is halfway must not put its task in afterwards.
            while !self.take_more(takers, &mut RecvTarget::Task(&mut task)) && self.lock().len() > 0
            {
                patience.wait();
            }
            task
        }));
    }
}

impl<T: Send> Source for Shared<T> {
    fn reading(&self) -> Reading {
        self.read()
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        if let Some(observer) = self.observer.take() {
            observer.finish(self.read());
        }
    }
}
