//! Gathers each value's operations, and finds what is wrong with a value by itself.

use std::collections::HashMap;
use std::fmt::Display;
use std::hash::Hash;

use foldhash::fast::RandomState;

use super::InvalidHistory;
use super::case::{Case, Life, NEVER, Span, Time};
use crate::{Access, Call, Model, Witness};

/// A history as a [`Case`], with the way back to its operations.
pub(super) struct Lives {
    pub case: Case,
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
pub(crate) struct Puts<'a, V> {
    indices: Vec<usize>,
    /// With a short hash, the cache misses of several look-ups in a large table overlap.
    places: HashMap<&'a V, usize, RandomState>,
}

pub(crate) fn validate<V: Eq + Hash>(history: &[Access<V>]) -> Result<Puts<'_, V>, InvalidHistory> {
    let count = history.iter().filter(|op| op.is_put()).count();
    let mut indices = Vec::with_capacity(count);
    let mut places = HashMap::with_capacity_and_hasher(count, RandomState::default());
    for (index, op) in history.iter().enumerate() {
        if op.end().is_some_and(|end| end < op.start()) {
            return Err(InvalidHistory::EndsBeforeStart { index });
        }
        if let Call::Put(value) = op.call() {
            if let Some(place) = places.insert(value, indices.len()) {
                return Err(InvalidHistory::PutTwice {
                    first: indices[place],
                    second: index,
                });
            }
            indices.push(index);
        }
    }
    Ok(Puts { indices, places })
}

pub(super) fn span<V>(op: &Access<V>) -> Span {
    Span {
        start: op.start().into(),
        end: op.end().map_or(NEVER, Time::from),
    }
}

impl Lives {
    pub fn gather<V: Clone + Eq + Hash + Display>(
        model: Model,
        history: &[Access<V>],
        puts: Puts<'_, V>,
        horizon: Option<i64>,
    ) -> Result<Self, Witness<Call<V>, Option<V>>> {
        let source = |&put| Source { put, takes: None };
        let mut sources: Vec<_> = puts.indices.iter().map(source).collect();
        let (mut empties, mut pending) = (Vec::new(), Vec::new());
        for (index, op) in history.iter().enumerate().filter(|(_, op)| !op.is_put()) {
            match op.reply() {
                None => pending.push(index),
                Some(None) => empties.push(index),
                Some(Some(value)) => {
                    let source = puts.places.get(value).map(|&place| &mut sources[place]);
                    add_take(model, history, source, index).map_err(|(culprits, fault)| {
                        let operations = culprits.iter().map(|&i| history[i].clone()).collect();
                        Witness::new(operations, format!("Value {value} {fault}."))
                    })?;
                }
            }
        }
        pending.sort_by_key(|&index| history[index].start());

        let untaken = Span::onwards(horizon.map_or(NEVER, Time::from));
        let life = |source: &Source| Life {
            put: span(&history[source.put]),
            take: source.takes.map_or(untaken, |[first, last]| Span {
                start: span(&history[last]).start,
                end: span(&history[first]).end,
            }),
        };
        let case = Case {
            lives: sources.iter().map(life).collect(),
            empties: empties.iter().map(|&i| span(&history[i])).collect(),
            pending: pending.iter().map(|&i| span(&history[i]).start).collect(),
        };
        Ok(Self {
            case,
            sources,
            empties,
            pending,
        })
    }
}

/// Adds a take to its value's source, or names the operations that rule it out, and why.
fn add_take<V>(
    model: Model,
    history: &[Access<V>],
    source: Option<&mut Source>,
    take: usize,
) -> Result<(), (Vec<usize>, &'static str)> {
    let at = |index: usize| span(&history[index]);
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
