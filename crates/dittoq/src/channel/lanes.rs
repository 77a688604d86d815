//! The lanes of one channel: one for each strategy that it was ever given.

use std::sync::OnceLock;

use dittoq_core::array::{Array, Division, Taker};
use dittoq_core::sync::Arc;

use super::lane::Lane;
use super::storage::{NewStorage, Storage};
use crate::Strategy;

pub(super) struct Lanes<T> {
    /// The lane whose array handles try first, inlined. It is empty and takes no put unless its
    /// strategy is in use, which is the one branch that other strategies cost it.
    pub home: Lane<T>,
    pub home_array: Arc<Array<T>>,
    /// Most channels never have another, so the table is made when one is needed.
    others: OnceLock<Box<[OnceLock<Lane<T>>; Strategy::ALL.len()]>>,
    /// Present unless the channel is exact. It can be made only for a task that may be shared.
    with_multiplicity: Option<NewStorage<T>>,
}

impl<T> Lanes<T> {
    /// For an exact channel. The taker is its first receiver's.
    pub fn exact() -> (Self, Taker<T>) {
        Self::around(Strategy::Array, Array::exact(Division::Fifo), None)
    }

    /// For a channel that starts on `strategy`, and may take any other.
    pub fn with_multiplicity(strategy: Strategy) -> (Self, Taker<T>)
    where
        T: Clone + Send + Sync + 'static,
    {
        let home = match strategy {
            Strategy::Array | Strategy::WorkStealing => strategy,
            _ => Strategy::SetArray,
        };
        let Storage::Array(array) = Storage::any(home) else {
            unreachable!("{home} has an array");
        };
        Self::around(home, array, Some(Storage::any))
    }

    fn around(
        home: Strategy,
        array: Array<T>,
        with_multiplicity: Option<NewStorage<T>>,
    ) -> (Self, Taker<T>) {
        let (home, taker) = Lane::with_taker(home, array);
        let lanes = Self {
            home,
            home_array: Arc::clone(taker.array()),
            others: OnceLock::new(),
            with_multiplicity,
        };
        (lanes, taker)
    }

    /// Makes the lane that stands for `wanted` in this channel, and answers with its strategy.
    pub fn prepare(&self, wanted: Strategy) -> Strategy
    where
        T: Send + 'static,
    {
        let (strategy, new): (_, NewStorage<T>) = match self.with_multiplicity {
            Some(new) => (wanted, new),
            None => (wanted.exact_twin(), Storage::exact),
        };
        if strategy != self.home.strategy {
            let others = self.others.get_or_init(Box::default);
            others[strategy as usize].get_or_init(|| Lane::new(strategy, new(strategy)));
        }
        strategy
    }

    #[inline]
    pub fn get(&self, strategy: Strategy) -> &Lane<T> {
        if strategy == self.home.strategy {
            return &self.home;
        }
        let lane = (self.others.get()).and_then(|others| others[strategy as usize].get());
        lane.expect("a lane is made before its strategy is named")
    }

    pub fn iter(&self) -> impl Iterator<Item = &Lane<T>> {
        let others = self.others.get().into_iter().flat_map(|all| all.iter());
        std::iter::once(&self.home).chain(others.filter_map(OnceLock::get))
    }
}
