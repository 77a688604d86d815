//! The subqueues of a channel. It has one for each strategy that it was ever given.
//!
//! After a change of strategy, sends go to the new strategy's subqueue, and receivers drain the old
//! one first.

use std::sync::OnceLock;

use dittoq_core::array::{Array, TakeOrder, Taker};
use dittoq_core::sync::Arc;

use super::storage::{NewStorage, Storage};
use super::subqueue::Subqueue;
use crate::strategy::Strategy;

pub(super) struct Subqueues<T> {
    /// The *primary* subqueue is an array that the handles try first, on an inlined fast path. It
    /// is empty and refuses puts unless its strategy is in use, so supporting the other strategies
    /// costs that path only one branch.
    pub primary: Subqueue<T>,
    pub primary_array: Arc<Array<T>>,
    /// The *secondary* subqueues. Most channels never have one, so the table is allocated on
    /// demand.
    others: OnceLock<Box<[OnceLock<Subqueue<T>>; Strategy::ALL.len()]>>,
    /// Creates the storage of any strategy. An exact channel has no such function, because it
    /// exists only for tasks that may be shared.
    with_multiplicity: Option<NewStorage<T>>,
}

impl<T> Subqueues<T> {
    /// Creates the subqueues of an exact channel, and the taker for its first receiver.
    pub fn exact() -> (Self, Taker<T>) {
        Self::with_primary(Strategy::Array, Array::exact(TakeOrder::Fifo), None)
    }

    /// Creates the subqueues of a channel that starts on `strategy` and may change to any other,
    /// and the taker for its first receiver.
    pub fn with_multiplicity(strategy: Strategy) -> (Self, Taker<T>)
    where
        T: Clone + Send + Sync + 'static,
    {
        let primary = match strategy {
            Strategy::Array | Strategy::WorkStealing => strategy,
            _ => Strategy::SetArray,
        };
        let Storage::Array(array) = Storage::any(primary) else {
            unreachable!("{primary} has an array");
        };
        Self::with_primary(primary, array, Some(Storage::any))
    }

    fn with_primary(
        primary: Strategy,
        array: Array<T>,
        with_multiplicity: Option<NewStorage<T>>,
    ) -> (Self, Taker<T>) {
        let (primary, taker) = Subqueue::with_taker(primary, array);
        let subqueues = Self {
            primary,
            primary_array: Arc::clone(taker.array()),
            others: OnceLock::new(),
            with_multiplicity,
        };
        (subqueues, taker)
    }

    /// Creates the subqueue for `wanted` unless it exists, and returns its strategy. In an exact
    /// channel, that is the exact twin of `wanted`.
    pub fn prepare(&self, wanted: Strategy) -> Strategy
    where
        T: Send + 'static,
    {
        let (strategy, new): (_, NewStorage<T>) = match self.with_multiplicity {
            Some(new) => (wanted, new),
            None => (wanted.exact_twin(), Storage::exact),
        };
        if strategy != self.primary.strategy {
            let others = self.others.get_or_init(Box::default);
            others[strategy as usize].get_or_init(|| Subqueue::new(strategy, new(strategy)));
        }
        strategy
    }

    #[inline]
    pub fn get(&self, strategy: Strategy) -> &Subqueue<T> {
        if strategy == self.primary.strategy {
            return &self.primary;
        }
        let subqueue = (self.others.get()).and_then(|others| others[strategy as usize].get());
        subqueue.expect("a subqueue is made before its strategy is named")
    }

    pub fn iter(&self) -> impl Iterator<Item = &Subqueue<T>> {
        let others = self.others.get().into_iter().flat_map(|all| all.iter());
        std::iter::once(&self.primary).chain(others.filter_map(OnceLock::get))
    }
}
