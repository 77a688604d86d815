//! Gathers each value's operations, and finds what is wrong with a value by itself.

use std::fmt::Display;
use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::InvalidHistory;
use super::case::{Case, Life, Span};
use super::clock::Clock;
use crate::{Access, Call, Model, Witness};

/// A history as a [`Case`], with the way back to its operations.
pub(super) struct Lives {
    pub case: Case,
    pub clock: Clock,
    /// These three run parallel to the lists of the case.
    pub sources: Vec<Source>,
    pub empties: Vec<usize>,
    pub pending: Vec<usize>,
}

/// The operations behind a life.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub put: usize,
    /// The take that ends first, and the one that starts last. The others add nothing.
    pub takes: Option<[usize; 2]>,
}

/// Every put's index, and for each value its place in that list.
///
/// Cache misses in the table are what grows faster than the history. So its entries are small, and
/// its hash is short enough for the misses of several look-ups to overlap.
pub(crate) struct Puts<'a, V> {
    history: &'a [Access<V>],
    indices: Vec<usize>,
    places: HashTable<u32>,
    hasher: RandomState,
}

impl<V: Eq + Hash> Puts<'_, V> {
    fn place_of(&self, value: &V) -> Option<usize> {
        let puts_it =
            |&place: &u32| self.history[self.indices[place as usize]].value() == Some(value);
        let place = self.places.find(self.hasher.hash_one(value), puts_it)?;
        Some(*place as usize)
    }

    fn add(&mut self, index: usize, value: &V) {
        let place = u32::try_from(self.indices.len()).expect("no history has 2^32 puts");
        let rehash = |_: &u32| unreachable!("the table was made with room for every put");
        (self.places).insert_unique(self.hasher.hash_one(value), place, rehash);
        self.indices.push(index);
    }
}

pub(crate) fn validate<V: Eq + Hash>(history: &[Access<V>]) -> Result<Puts<'_, V>, InvalidHistory> {
    let count = history.iter().filter(|op| op.is_put()).count();
    let mut puts = Puts {
        history,
        indices: Vec::with_capacity(count),
        places: HashTable::with_capacity(count),
        hasher: RandomState::default(),
    };
    for (index, op) in history.iter().enumerate() {
        if op.end().is_some_and(|end| end < op.start()) {
            return Err(InvalidHistory::EndsBeforeStart { index });
        }
        if let Call::Put(value) = op.call() {
            if let Some(place) = puts.place_of(value) {
                return Err(InvalidHistory::PutTwice {
                    first: puts.indices[place],
                    second: index,
                });
            }
            puts.add(index, value);
        }
    }
    Ok(puts)
}

impl Lives {
    pub fn gather<V: Clone + Eq + Hash + Display>(
        model: Model,
        history: &[Access<V>],
        puts: Puts<'_, V>,
        horizon: Option<i64>,
    ) -> Result<Self, Witness<Call<V>, Option<V>>> {
        let clock = Clock::new(history, horizon);
        let span = |index: usize| clock.span(&history[index]);
        let source = |&put| Source { put, takes: None };
        let mut sources: Vec<_> = puts.indices.iter().map(source).collect();
        let (mut empties, mut pending) = (Vec::new(), Vec::new());
        for (index, op) in history.iter().enumerate().filter(|(_, op)| !op.is_put()) {
            match op.reply() {
                None => pending.push(index),
                Some(None) => empties.push(index),
                Some(Some(value)) => {
                    let source = puts.place_of(value).map(|place| &mut sources[place]);
                    add_take(model, span, source, index).map_err(|(culprits, fault)| {
                        let operations = culprits.iter().map(|&i| history[i].clone()).collect();
                        Witness::new(operations, format!("Value {value} {fault}."))
                    })?;
                }
            }
        }
        pending.sort_by_key(|&index| history[index].start());

        let untaken = Span::onwards(clock.read(horizon));
        let life = |source: &Source| Life {
            put: span(source.put),
            take: source.takes.map_or(untaken, |[first, last]| Span {
                start: span(last).start,
                end: span(first).end,
            }),
        };
        let case = Case {
            lives: sources.iter().map(life).collect(),
            empties: empties.iter().map(|&i| span(i)).collect(),
            pending: pending.iter().map(|&i| span(i).start).collect(),
        };
        Ok(Self {
            case,
            clock,
            sources,
            empties,
            pending,
        })
    }
}

/// Adds a take to its value's source, or names the operations that rule it out, and why.
fn add_take(
    model: Model,
    at: impl Fn(usize) -> Span,
    source: Option<&mut Source>,
    take: usize,
) -> Result<(), (Vec<usize>, &'static str)> {
    let Some(Source { put, takes }) = source else {
        return Err((vec![take], "was taken, but never put"));
    };
    if at(take).end < at(*put).start {
        return Err((vec![*put, take], "was taken before its put began"));
    }
    let Some([first, last]) = takes else {
        *takes = Some([take, take]);
        return Ok(());
    };
    if model.is_exact() {
        let fault = "was taken twice, which an exact model forbids";
        return Err((vec![*put, *first, take], fault));
    }
    if at(take).end < at(*first).end {
        *first = take;
    }
    if at(take).start > at(*last).start {
        *last = take;
    }
    if at(*first).end < at(*last).start {
        let fault = "was taken twice, and one take had returned before the other began";
        return Err((vec![*put, *first, *last], fault));
    }
    Ok(())
}
