//! What all the handles of one channel share, and the changes that concern both ends.

use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use dittoq_core::array::{Array, Division, Patience, drop_each};
use dittoq_core::sync::atomic::Ordering::{Relaxed, SeqCst};
use dittoq_core::sync::atomic::{AtomicU64, AtomicUsize};
use dittoq_core::sync::{self, MODEL, Mutex};

use super::audited::Audit;
use super::lane::{Basket, Lane, Takers, guarded_array};
use super::state::{Signals, State};
use super::storage::Storage;
use super::{Attachment, Reading, Source, Stats};
use crate::metrics::{self, Registration};
use crate::{Capacity, Strategy};

pub(super) struct Shared<T> {
    pub signals: CachePadded<AtomicU64>,
    pub state: CachePadded<Mutex<State>>,
    /// The array that handles try first, inlined. It is empty and guarded unless its strategy is in
    /// use, which is the one branch that other strategies cost it.
    pub home: sync::Arc<Array<T>>,
    /// A lane for each strategy that was ever asked for.
    lanes: [OnceLock<Lane<T>>; Strategy::ALL.len()],
    pub senders: AtomicUsize,
    pub receivers: AtomicUsize,
    pub name: String,
    pub audit: Audit,
    pub attachment: std::sync::Mutex<Option<Arc<dyn Attachment>>>,
    registration: OnceLock<Registration>,
    /// `drop_tasks`, for a `Drop` that cannot name its bounds.
    pub drop_tasks: fn(&Self),
}

/// One end's line of sleepers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Senders,
    Receivers,
}

/// How many times other calls give way after a starving receiver or sink is woken.
const COURTESY: u8 = 8;

impl<T> Shared<T> {
    #[inline]
    pub fn signals(&self) -> Signals {
        Signals(self.signals.load(SeqCst))
    }

    pub fn lane(&self, strategy: Strategy) -> &Lane<T> {
        let lane = self.lanes[strategy as usize].get();
        lane.expect("a lane is made before its strategy is named")
    }

    pub fn lanes(&self) -> impl Iterator<Item = &Lane<T>> {
        self.lanes.iter().filter_map(OnceLock::get)
    }

    pub fn stats(&self) -> Stats {
        let readings = self.lanes().map(|lane| lane.reading().stats);
        readings.fold(Stats::default(), |sum, lane| Stats {
            sent: sum.sent + lane.sent,
            delivered: sum.delivered + lane.delivered,
            duplicates: sum.duplicates + lane.duplicates,
            depth: sum.depth + lane.depth,
        })
    }

    fn read(&self) -> Reading {
        let (strategy, capacity) = {
            let state = self.lock();
            (state.wanted, state.capacity)
        };
        Reading {
            strategy,
            capacity,
            receivers: self.receivers.load(Relaxed),
            strategies: self.lanes().map(Lane::reading).collect(),
        }
    }

    /// Wakes enough of `side` for `count` tasks, or places.
    #[inline(never)]
    pub fn wake(&self, side: Side, mut count: u64) {
        // Those who join the line later have seen what this call announces.
        let mut in_line = None;
        while count > 0 && in_line != Some(0) {
            let mut locked = self.lock();
            let state = &mut *locked;
            let (line, others) = match side {
                Side::Senders => (&mut state.senders, &state.receivers),
                Side::Receivers => (&mut state.receivers, &state.senders),
            };
            let Some(sleeper) = line.next() else { return };
            // With the other end asleep too, the channel would stop if this sleeper were never
            // polled again. So a second one is woken.
            count += u64::from(in_line.is_none() && !others.is_empty());
            in_line = Some(in_line.map_or(line.len(), |left: usize| line.len().min(left - 1)));
            match side {
                _ if !sleeper.is_starving() => {}
                Side::Receivers => state.courtesy = COURTESY,
                Side::Senders if sleeper.weight == 0 => state.sink_courtesy = COURTESY,
                Side::Senders => {}
            }
            drop(locked);
            count = count.saturating_sub(sleeper.weight.into());
            sleeper.waker.wake();
        }
    }

    pub fn wake_all(&self, side: Side) {
        self.wake(side, u64::MAX / 2);
    }

    pub fn close(&self) {
        let mut state = self.lock();
        if std::mem::replace(&mut state.closed, true) {
            return;
        }
        let mourners: Vec<_> = std::iter::from_fn(|| state.mourners.next()).collect();
        drop(state);
        mourners
            .into_iter()
            .for_each(|sleeper| sleeper.waker.wake());
        self.wake_all(Side::Senders);
        self.wake_all(Side::Receivers);
    }

    pub fn set_capacity(&self, capacity: Capacity) {
        if std::mem::replace(&mut self.lock().capacity, capacity) != capacity {
            self.wake_all(Side::Senders);
        }
    }
}

impl<T: Clone + Send + Sync + 'static> Shared<T> {
    /// A channel that counts one sender and one receiver.
    pub fn new(
        name: String,
        strategy: Strategy,
        capacity: Capacity,
        audit: Audit,
        attachment: Option<Arc<dyn Attachment>>,
    ) -> Arc<Self> {
        let division = match strategy.storage::<T>() {
            Storage::Array(division) => division,
            Storage::Collection(_) => Division::Fifo,
        };
        let shared = Self {
            signals: CachePadded::new(AtomicU64::new(0)),
            state: CachePadded::new(Mutex::new(State::new(strategy, capacity))),
            home: guarded_array(division),
            lanes: std::array::from_fn(|_| OnceLock::new()),
            senders: AtomicUsize::new(1),
            receivers: AtomicUsize::new(1),
            name,
            audit,
            attachment: attachment.into(),
            registration: OnceLock::new(),
            drop_tasks: Self::drop_tasks,
        };
        shared.set_strategy(strategy);
        let shared = Arc::new(shared);
        shared.audit.attach(&shared);
        shared
    }

    pub fn list_in_metrics(self: &Arc<Self>) {
        // The publishing thread would be a stranger to the model checker.
        if !MODEL {
            let source = Arc::downgrade(self);
            self.registration
                .get_or_init(|| metrics::register(&self.name, source));
            self.audit.list_in_metrics();
        }
    }

    pub fn set_strategy(&self, strategy: Strategy) {
        self.lanes[strategy as usize].get_or_init(|| Lane::new(strategy, &self.home));
        self.audit.relabel(strategy);
        let mut state = self.lock();
        state.wanted = strategy;
        state.turn();
    }

    /// Empties a closed channel that has no receiver. A task may hold a reply's sender, or a sender
    /// of this very channel, so it cannot wait for the last handle to go.
    fn drop_tasks(&self) {
        self.lanes().for_each(Lane::abandon);
        if !std::mem::needs_drop::<T>() {
            return;
        }
        let (mut takers, mut patience) = (Takers::new(self), Patience::default());
        drop_each(std::iter::from_fn(|| {
            let mut task = None;
            // A send that has its position and is halfway must not put its task in afterwards.
            while !self.take_more(&mut takers, &mut Basket::Task(&mut task))
                && self.lock().len() > 0
            {
                patience.wait();
            }
            task
        }));
    }
}

impl<T: Send + Sync> Source for Shared<T> {
    fn reading(&self) -> Reading {
        self.read()
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        if let Some(mut registration) = self.registration.take() {
            registration.finish(self.read());
        }
    }
}
