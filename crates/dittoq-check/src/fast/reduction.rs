//! Reduces a history to intervals, and finds the violations that involve only one value.

use std::fmt::Display;
use std::hash::Hash;

use super::reduced::{Interval, ReducedHistory, ValueIntervals};
use super::time_map::TimeMap;
use super::validate::PutIndex;
use crate::model::Model;
use crate::operation::{Access, Call};
use crate::verdict::Witness;

/// A [`ReducedHistory`], with the indices that lead from it back to the original operations.
pub(super) struct Reduction {
    pub reduced: ReducedHistory,
    pub time_map: TimeMap,
    /// This list and the next two are parallel to the lists of the same names in `reduced`.
    pub values: Vec<ValueOperations>,
    pub empty_takes: Vec<usize>,
    pub pending: Vec<usize>,
}

/// The indices of the operations on one value.
#[derive(Clone, Copy)]
pub(super) struct ValueOperations {
    pub put: usize,
    /// The take that ends first, and the take that starts last. Any other takes add no constraint.
    pub takes: Option<[usize; 2]>,
}

impl Reduction {
    /// Reduces `history`, or returns a witness if the operations on one value fail by themselves. A
    /// value that nobody took gets a take that starts at `horizon` and never ends.
    pub fn new<V: Clone + Eq + Hash + Display>(
        model: Model,
        history: &[Access<V>],
        puts: PutIndex<'_, V>,
        horizon: Option<i64>,
    ) -> Result<Self, Witness<Call<V>, Option<V>>> {
        let time_map = TimeMap::new(history, horizon);
        let interval = |index: usize| time_map.interval(&history[index]);
        let only_put = |&put| ValueOperations { put, takes: None };
        let mut values: Vec<_> = puts.indices.iter().map(only_put).collect();
        let (mut empty_takes, mut pending) = (Vec::new(), Vec::new());
        for (index, op) in history.iter().enumerate().filter(|(_, op)| !op.is_put()) {
            match op.reply() {
                None => pending.push(index),
                Some(None) => empty_takes.push(index),
                Some(Some(value)) => {
                    let operations = puts
                        .position_of(value)
                        .map(|position| &mut values[position]);
                    add_take(model, interval, operations, index).map_err(|(indices, fault)| {
                        let witness = indices.iter().map(|&i| history[i].clone()).collect();
                        Witness::new(witness, format!("Value {value} {fault}."))
                    })?;
                }
            }
        }
        pending.sort_by_key(|&index| history[index].start());

        let untaken = Interval::starting_at(time_map.map(horizon));
        let intervals_of = |operations: &ValueOperations| ValueIntervals {
            put: interval(operations.put),
            take: operations.takes.map_or(untaken, |[first, last]| Interval {
                start: interval(last).start,
                end: interval(first).end,
            }),
        };
        let reduced = ReducedHistory {
            values: values.iter().map(intervals_of).collect(),
            empty_takes: empty_takes.iter().map(|&i| interval(i)).collect(),
            pending: pending.iter().map(|&i| interval(i).start).collect(),
        };
        Ok(Self {
            reduced,
            time_map,
            values,
            empty_takes,
            pending,
        })
    }
}

/// Adds a take to the operations on its value. If the take is a violation, the error holds the
/// indices of the operations that show it, and the end of a sentence that says why.
fn add_take(
    model: Model,
    interval: impl Fn(usize) -> Interval,
    operations: Option<&mut ValueOperations>,
    take: usize,
) -> Result<(), (Vec<usize>, &'static str)> {
    let Some(ValueOperations { put, takes }) = operations else {
        return Err((vec![take], "was taken, but never put"));
    };
    if interval(take).end < interval(*put).start {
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
    if interval(take).end < interval(*first).end {
        *first = take;
    }
    if interval(take).start > interval(*last).start {
        *last = take;
    }
    if interval(*first).end < interval(*last).start {
        let fault = "was taken twice, and one take had returned before the other began";
        return Err((vec![*put, *first, *last], fault));
    }
    Ok(())
}
