//! A *subqueue* holds the tasks that were sent while a channel used one strategy.
//!
//! It is that strategy's queue or stack, together with a tail that numbers and counts its tasks.

use std::ops::Range;

use crossbeam_utils::CachePadded;
use dittoq_core::array::{
    self, Array, DetachedTail, Flags, ReserveError, ReservedRange, Sharing, Tail, Taker,
};
use dittoq_core::sync::atomic::AtomicU64;
use dittoq_core::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use dittoq_core::sync::{Arc, fence_after_rmw};
use dittoq_core::{Collection, Holder};

use super::array_takers::ArrayTakers;
use super::reading::{Stats, StrategyReading};
use super::storage::Storage;
use crate::strategy::Strategy;

/// This many low bits of a task's id name its strategy. The other bits are its position in that
/// strategy's subqueue.
pub(super) const STRATEGY_BITS: u32 = 4;

pub(super) struct Subqueue<T> {
    pub strategy: Strategy,
    kind: SubqueueKind<T>,
    /// The value of `taken` when the last receiver was dropped. Later takes only drop tasks.
    abandoned_at: AtomicU64,
}

enum SubqueueKind<T> {
    Array(Arc<Array<T>>),
    Counted(Box<CountedCollection<T>>),
}

/// A collection that is not an array, together with the counts that an array has built in.
pub(super) struct CountedCollection<T> {
    detached_tail: CachePadded<DetachedTail>,
    taken: CachePadded<AtomicU64>,
    duplicates: AtomicU64,
    collection: Box<dyn Collection<(u64, T)>>,
}

/// Reserved positions in a subqueue, which must be filled at once.
#[must_use]
pub(super) enum SubqueueReservation<'a, T> {
    Array(array::Reservation<'a, T>),
    Counted(&'a CountedCollection<T>, ReservedRange),
}

/// Where a take stores what it got.
pub(super) enum RecvTarget<'a, T> {
    /// The take stores one task.
    Task(&'a mut Option<T>),
    /// The take stores one task, and its id and holder.
    Delivery(&'a mut Option<T>, &'a mut Option<(u64, Holder)>),
    /// The take appends up to this many tasks.
    Batch(&'a mut Vec<T>, usize),
}

/// The positions of the tasks that a take got.
pub(super) struct TakenRange {
    pub positions: Range<u64>,
    pub duplicate: bool,
}

/// Why a take got nothing.
#[derive(Clone, Copy)]
pub(super) enum SubqueueTakeError {
    /// Every task had been taken, and the tail stood at this position.
    Empty(u64),
    /// The collection was empty, but a put or a take is in progress, so it is too early to sleep.
    Unsettled,
    /// The result depends on another call that is in progress.
    Busy,
}

impl From<array::TakeError> for SubqueueTakeError {
    fn from(error: array::TakeError) -> Self {
        match error {
            array::TakeError::Empty(position) => Self::Empty(position),
            array::TakeError::Busy => Self::Busy,
        }
    }
}

impl<T> Subqueue<T> {
    /// Creates a subqueue whose tail allows no put without the channel's lock.
    pub fn new(strategy: Strategy, storage: Storage<T>) -> Self {
        Self::with_kind(
            strategy,
            match storage {
                Storage::Array(array) => SubqueueKind::Array(Arc::new(array)),
                Storage::Collection(collection) => {
                    SubqueueKind::Counted(Box::new(CountedCollection {
                        detached_tail: CachePadded::default(),
                        taken: CachePadded::new(AtomicU64::new(0)),
                        duplicates: AtomicU64::new(0),
                        collection,
                    }))
                }
            },
        )
    }

    /// Like [`new`](Self::new), but also returns the array's first taker. Every other taker must be
    /// a clone of it.
    pub fn with_taker(strategy: Strategy, array: Array<T>) -> (Self, Taker<T>) {
        let taker = Taker::first(array);
        (
            Self::with_kind(strategy, SubqueueKind::Array(Arc::clone(taker.array()))),
            taker,
        )
    }

    fn with_kind(strategy: Strategy, kind: SubqueueKind<T>) -> Self {
        let subqueue = Self {
            strategy,
            kind,
            abandoned_at: AtomicU64::new(u64::MAX),
        };
        subqueue
            .tail()
            .set_flags(Flags::SLOW_PATH, Flags::SLOW_PATH);
        subqueue
    }

    #[inline]
    pub fn tail(&self) -> &Tail {
        match &self.kind {
            SubqueueKind::Array(array) => array.tail(),
            SubqueueKind::Counted(counted) => counted.detached_tail.tail(),
        }
    }

    #[inline]
    pub fn taken(&self) -> u64 {
        match &self.kind {
            SubqueueKind::Array(array) => array.taken(),
            SubqueueKind::Counted(counted) => counted.taken.load(Acquire),
        }
    }

    /// Returns the number of tasks in the subqueue. Concurrent calls can make it too high, but
    /// never too low.
    #[inline]
    pub fn len(&self) -> u64 {
        let taken = self.taken();
        self.tail().load().position() - taken
    }

    /// Returns the number of tasks in the subqueue. Concurrent calls can make it too low, but never
    /// too high, so it is never more than the capacity.
    pub fn len_at_least(&self) -> u64 {
        let sent = self.tail().load().position();
        sent.saturating_sub(self.taken())
    }

    /// Returns the first position that does not fit the tail's capacity. It may return a lower
    /// limit, if that is at least `wanted`. It reads the receivers' cache lines only if the tail's
    /// cached limit is too low.
    #[inline]
    pub fn limit(&self, wanted: u64) -> u64 {
        let tail = self.tail();
        let mut limit = tail.limit();
        if let SubqueueKind::Array(array) = &self.kind
            && limit < wanted
        {
            limit = tail.refresh_limit(array.taken_at_least());
        }
        if limit < wanted {
            limit = tail.refresh_limit(self.taken());
        }
        limit
    }

    /// Returns whether a send would find room now without the channel's lock.
    #[inline]
    pub fn has_room(&self) -> bool {
        let word = self.tail().load();
        let wanted = word.position() + 1;
        !word.has(Flags::SLOW_PATH) && self.limit(wanted) >= wanted
    }

    #[inline]
    pub fn reserve(
        &self,
        want: u64,
        stop_at: Flags,
        limit: impl Fn(u64) -> u64,
    ) -> Result<SubqueueReservation<'_, T>, ReserveError> {
        match &self.kind {
            SubqueueKind::Array(array) => array
                .reserve(want, stop_at, limit)
                .map(SubqueueReservation::Array),
            SubqueueKind::Counted(counted) => (counted.detached_tail.reserve(want, stop_at, limit))
                .map(|reserved| SubqueueReservation::Counted(counted, reserved)),
        }
    }

    /// Stops counting the tasks that leave as delivered, because the last receiver is gone.
    pub fn abandon(&self) {
        self.abandoned_at.fetch_min(self.taken(), SeqCst);
    }

    pub fn reading(&self) -> StrategyReading {
        let (duplicates, eliminations) = match &self.kind {
            SubqueueKind::Array(array) => (array.duplicates(), 0),
            SubqueueKind::Counted(counted) => (
                counted.duplicates.load(Relaxed),
                counted.collection.eliminations(),
            ),
        };
        let distinct = self.taken().min(self.abandoned_at.load(Acquire));
        let sent = self.tail().load().position();
        StrategyReading {
            strategy: self.strategy,
            stats: Stats {
                sent,
                delivered: distinct + duplicates,
                duplicates,
                depth: sent - distinct,
            },
            eliminations,
        }
    }

    /// Tries once to take into `target`. The take is counted before the caller's next `SeqCst`
    /// load.
    #[inline]
    pub fn take(
        &self,
        arrays: &mut ArrayTakers<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> Result<TakenRange, SubqueueTakeError> {
        let id = |position| position << STRATEGY_BITS | self.strategy as u64;
        let array = match &self.kind {
            SubqueueKind::Array(array) => array,
            SubqueueKind::Counted(counted) => return counted.take(target, id),
        };
        let taker = arrays.for_array(array);
        let taken = match target {
            RecvTarget::Task(output) => taker.take(output, Sharing::Allowed)?,
            RecvTarget::Delivery(output, id_and_holder) => {
                // An array has nowhere for a task's holders to agree on a claim, so a delivery is
                // never a duplicate.
                let taken = taker.take(output, Sharing::Never)?;
                **id_and_holder = Some((id(taken.position), Holder::sole()));
                taken
            }
            RecvTarget::Batch(tasks, limit) => {
                return Ok(TakenRange {
                    positions: taker.take_many(tasks, *limit)?,
                    duplicate: false,
                });
            }
        };
        Ok(TakenRange {
            positions: taken.position..taken.position + 1,
            duplicate: taken.duplicate,
        })
    }
}

impl<T> RecvTarget<'_, T> {
    fn put(&mut self, task: T, id: u64, holder: Holder) {
        let output = match self {
            Self::Batch(tasks, _) => return tasks.push(task),
            Self::Task(output) => output,
            Self::Delivery(output, id_and_holder) => {
                **id_and_holder = Some((id, holder));
                output
            }
        };
        **output = Some(task);
    }
}

impl<T> CountedCollection<T> {
    #[inline(never)]
    fn take(
        &self,
        target: &mut RecvTarget<'_, T>,
        id: impl Fn(u64) -> u64,
    ) -> Result<TakenRange, SubqueueTakeError> {
        let mut holder = Holder::sole();
        let taken = match target {
            RecvTarget::Delivery(..) => self.collection.take_held().map(|(task, held)| {
                holder = held;
                (task, holder.is_duplicate())
            }),
            _ => self.collection.take_counted(),
        };
        let Some(((position, task), duplicate)) = taken else {
            let taken = self.taken.load(Acquire);
            let settled = self.detached_tail.tail().load().position() == taken;
            return Err(if settled {
                SubqueueTakeError::Empty(taken)
            } else {
                SubqueueTakeError::Unsettled
            });
        };
        if duplicate {
            self.duplicates.fetch_add(1, Relaxed);
        } else {
            self.taken.fetch_add(1, SeqCst);
            fence_after_rmw();
        }
        target.put(task, id(position), holder);
        Ok(TakenRange {
            positions: position..position + 1,
            duplicate,
        })
    }
}

impl<T> SubqueueReservation<'_, T> {
    #[inline]
    pub fn len(&self) -> usize {
        let positions = match self {
            Self::Array(reservation) => reservation.positions(),
            Self::Counted(_, reserved) => &reserved.positions,
        };
        (positions.end - positions.start) as usize
    }

    /// Puts a task at each reserved position. `tasks` must yield enough, and must run no user code.
    #[inline(always)]
    pub fn fill(self, tasks: impl Iterator<Item = T>) -> ReservedRange {
        match self {
            Self::Array(reservation) => reservation.fill(tasks),
            Self::Counted(counted, reserved) => {
                let numbered = reserved.positions.clone().zip(tasks);
                numbered.for_each(|task| counted.collection.put(task));
                reserved
            }
        }
    }
}
