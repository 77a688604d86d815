//! One strategy's collection inside a channel, behind a gate that numbers and counts its tasks.

use std::ops::Range;

use crossbeam_utils::CachePadded;
use dittoq_core::array::{
    self, Admission, Array, Flags, Gate, Refusal, Sharing, Taker, Turnstile, order_before_loads,
};
use dittoq_core::sync::Arc;
use dittoq_core::sync::atomic::AtomicU64;
use dittoq_core::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use dittoq_core::{Collection, Holder};

use super::storage::Storage;
use super::{Stats, StrategyReading};
use crate::Strategy;

/// The low bits of a task's id name its lane, and the rest are its position there.
pub(super) const LANE_BITS: u32 = 4;

pub(super) struct Lane<T> {
    pub strategy: Strategy,
    store: Store<T>,
    /// What `taken` was when the last receiver left. Later takes only drop tasks.
    abandoned_at: AtomicU64,
}

enum Store<T> {
    Array(Arc<Array<T>>),
    Counted(Box<Counted<T>>),
}

/// Any collection, with the counts that an array has by itself.
pub(super) struct Counted<T> {
    turnstile: CachePadded<Turnstile>,
    taken: CachePadded<AtomicU64>,
    duplicates: AtomicU64,
    collection: Box<dyn Collection<(u64, T)>>,
}

/// Room in a lane, which must be filled at once.
#[must_use]
pub(super) enum Reservation<'a, T> {
    Array(array::Reservation<'a, T>),
    Counted(&'a Counted<T>, Admission),
}

/// Where a take leaves what it got.
pub(super) enum RecvTarget<'a, T> {
    Task(&'a mut Option<T>),
    /// The task, and its id and holder.
    Delivery(&'a mut Option<T>, &'a mut Option<(u64, Holder)>),
    /// Up to this many more.
    Batch(&'a mut Vec<T>, usize),
}

/// What a take got.
pub(super) struct Took {
    pub positions: Range<u64>,
    pub duplicate: bool,
}

/// Why a take got nothing.
#[derive(Clone, Copy)]
pub(super) enum Miss {
    /// Every task was taken, and the gate stood at this position.
    Empty(u64),
    /// The collection was empty, but a put or a take is halfway: too early to sleep.
    Unsettled,
    /// The answer depends on a call that is halfway.
    Busy,
}

impl From<array::Miss> for Miss {
    fn from(miss: array::Miss) -> Self {
        match miss {
            array::Miss::Empty(position) => Self::Empty(position),
            array::Miss::Busy => Self::Busy,
        }
    }
}

/// A receiver's places in the arrays of its channel.
pub(super) struct Places<T> {
    pub home: Taker<T>,
    away: Option<Box<Taker<T>>>,
}

impl<T> Places<T> {
    pub fn new(home: Taker<T>) -> Self {
        Self { home, away: None }
    }

    fn of(&mut self, array: &Arc<Array<T>>) -> &mut Taker<T> {
        if self.home.is_of(array) {
            return &mut self.home;
        }
        self.away.take_if(|away| !away.is_of(array));
        (self.away).get_or_insert_with(|| Box::new(Taker::new(Arc::clone(array))))
    }

    /// Lets go of the memory that an idle receiver should not hold.
    pub fn rest(&mut self) {
        self.home.rest_briefly();
        self.away.iter_mut().for_each(|away| away.rest_briefly());
    }
}

impl<T> Lane<T> {
    /// A lane whose gate lets no put through without the channel's lock.
    pub fn new(strategy: Strategy, storage: Storage<T>) -> Self {
        Self::around(
            strategy,
            match storage {
                Storage::Array(array) => Store::Array(Arc::new(array)),
                Storage::Collection(collection) => Store::Counted(Box::new(Counted {
                    turnstile: CachePadded::default(),
                    taken: CachePadded::new(AtomicU64::new(0)),
                    duplicates: AtomicU64::new(0),
                    collection,
                })),
            },
        )
    }

    /// Like [`new`](Self::new), for an array whose takers are all clones of the one given back.
    pub fn with_taker(strategy: Strategy, array: Array<T>) -> (Self, Taker<T>) {
        let taker = Taker::first(array);
        (
            Self::around(strategy, Store::Array(Arc::clone(taker.array()))),
            taker,
        )
    }

    fn around(strategy: Strategy, store: Store<T>) -> Self {
        let lane = Self {
            strategy,
            store,
            abandoned_at: AtomicU64::new(u64::MAX),
        };
        lane.gate().set(Flags::SLOW_PATH, Flags::SLOW_PATH);
        lane
    }

    #[inline]
    pub fn gate(&self) -> &Gate {
        match &self.store {
            Store::Array(array) => array.gate(),
            Store::Counted(counted) => counted.turnstile.gate(),
        }
    }

    #[inline]
    pub fn taken(&self) -> u64 {
        match &self.store {
            Store::Array(array) => array.taken(),
            Store::Counted(counted) => counted.taken.load(Acquire),
        }
    }

    /// The tasks inside. Never too few.
    #[inline]
    pub fn len(&self) -> u64 {
        let taken = self.taken();
        self.gate().read().position() - taken
    }

    /// The tasks inside. Never too many, so never more than the capacity.
    pub fn settled_len(&self) -> u64 {
        let sent = self.gate().read().position();
        sent.saturating_sub(self.taken())
    }

    /// The first position that does not fit the gate's capacity, or any limit from `wanted` up.
    /// It reads the receivers' cache lines only if what the gate remembers is not enough.
    #[inline]
    pub fn limit(&self, wanted: u64) -> u64 {
        let gate = self.gate();
        let mut limit = gate.limit();
        if let Store::Array(array) = &self.store
            && limit < wanted
        {
            limit = gate.free(array.taken_at_least());
        }
        if limit < wanted {
            limit = gate.free(self.taken());
        }
        limit
    }

    /// Whether a send would find room now, without the channel's lock.
    #[inline]
    pub fn has_room(&self) -> bool {
        let word = self.gate().read();
        let wanted = word.position() + 1;
        !word.has(Flags::SLOW_PATH) && self.limit(wanted) >= wanted
    }

    #[inline]
    pub fn reserve(
        &self,
        want: u64,
        stop_at: Flags,
        limit: impl Fn(u64) -> u64,
    ) -> Result<Reservation<'_, T>, Refusal> {
        match &self.store {
            Store::Array(array) => array.reserve(want, stop_at, limit).map(Reservation::Array),
            Store::Counted(counted) => (counted.turnstile.reserve(want, stop_at, limit))
                .map(|admission| Reservation::Counted(counted, admission)),
        }
    }

    /// From here on, tasks that leave do not count as delivered.
    pub fn abandon(&self) {
        self.abandoned_at.fetch_min(self.taken(), SeqCst);
    }

    pub fn reading(&self) -> StrategyReading {
        let (duplicates, eliminations) = match &self.store {
            Store::Array(array) => (array.duplicates(), 0),
            Store::Counted(counted) => (
                counted.duplicates.load(Relaxed),
                counted.collection.eliminations(),
            ),
        };
        let distinct = self.taken().min(self.abandoned_at.load(Acquire));
        let sent = self.gate().read().position();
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

    /// One take, which is counted before the caller's next `SeqCst` load.
    #[inline]
    pub fn take(
        &self,
        places: &mut Places<T>,
        target: &mut RecvTarget<'_, T>,
    ) -> Result<Took, Miss> {
        let id = |position| position << LANE_BITS | self.strategy as u64;
        let array = match &self.store {
            Store::Array(array) => array,
            Store::Counted(counted) => return counted.take(target, id),
        };
        let taker = places.of(array);
        let taken = match target {
            RecvTarget::Task(place) => taker.take(place, Sharing::Allowed)?,
            RecvTarget::Delivery(place, standing) => {
                // An array has no cell in which a task's holders could agree on a claim.
                let taken = taker.take(place, Sharing::Never)?;
                **standing = Some((id(taken.position), Holder::sole()));
                taken
            }
            RecvTarget::Batch(tasks, limit) => {
                return Ok(Took {
                    positions: taker.take_many(tasks, *limit)?,
                    duplicate: false,
                });
            }
        };
        Ok(Took {
            positions: taken.position..taken.position + 1,
            duplicate: taken.duplicate,
        })
    }
}

impl<T> RecvTarget<'_, T> {
    fn put(&mut self, task: T, id: u64, holder: Holder) {
        let place = match self {
            Self::Batch(tasks, _) => return tasks.push(task),
            Self::Task(place) => place,
            Self::Delivery(place, standing) => {
                **standing = Some((id, holder));
                place
            }
        };
        **place = Some(task);
    }
}

impl<T> Counted<T> {
    #[inline(never)]
    fn take(&self, target: &mut RecvTarget<'_, T>, id: impl Fn(u64) -> u64) -> Result<Took, Miss> {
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
            let settled = self.turnstile.gate().read().position() == taken;
            return Err(if settled {
                Miss::Empty(taken)
            } else {
                Miss::Unsettled
            });
        };
        if duplicate {
            self.duplicates.fetch_add(1, Relaxed);
        } else {
            self.taken.fetch_add(1, SeqCst);
            order_before_loads();
        }
        target.put(task, id(position), holder);
        Ok(Took {
            positions: position..position + 1,
            duplicate,
        })
    }
}

impl<T> Reservation<'_, T> {
    #[inline]
    pub fn len(&self) -> usize {
        let positions = match self {
            Self::Array(reservation) => reservation.positions(),
            Self::Counted(_, admission) => &admission.positions,
        };
        (positions.end - positions.start) as usize
    }

    /// `tasks` must have enough, and run no user code.
    #[inline(always)]
    pub fn fill(self, tasks: impl Iterator<Item = T>) -> Admission {
        match self {
            Self::Array(reservation) => reservation.fill(tasks),
            Self::Counted(counted, admission) => {
                let numbered = admission.positions.clone().zip(tasks);
                numbered.for_each(|task| counted.collection.put(task));
                admission
            }
        }
    }
}
