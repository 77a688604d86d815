//! Turns a failing subset of a reduced history into a witness of original operations.

use std::fmt::Display;

use super::budget::Budget;
use super::reason;
use super::reduced::{ReducedHistory, Subset, Time, ValueIntervals};
use super::reduction::Reduction;
use super::shrink::{failing_subset, shrink};
use crate::model::Model;
use crate::operation::{Access, Call};
use crate::verdict::Witness;

/// Shrinks `subset`, and returns the operations behind what is left, with the reason why they fail.
pub(super) fn build<V: Clone + Display>(
    model: Model,
    history: &[Access<V>],
    reduction: &Reduction,
    subset: Subset,
) -> Witness<Call<V>, Option<V>> {
    let budget = &mut Budget::full(&reduction.reduced);
    let subset = shrink(&reduction.reduced, model.order, subset, budget);
    let budget = &mut Budget::without_progress(&subset);
    let mut reduced = reduction.reduced.select(&subset);

    let mut indices: Vec<usize> = subset
        .empty_takes
        .iter()
        .map(|&i| reduction.empty_takes[i])
        .collect();
    for (position, &value) in subset.values.iter().enumerate() {
        let operations = reduction.values[value];
        indices.push(operations.put);
        let Some(takes) = operations.takes else {
            continue;
        };
        // One of two duplicate takes is enough, if the history also fails with the wider interval
        // of that take alone.
        let merged = reduced.values[position].take;
        let suffices = |&take: &usize| {
            reduced.values[position].take = reduction.time_map.interval(&history[take]);
            takes[0] == takes[1] || failing_subset(&reduced, model.order, budget).is_some()
        };
        if let Some(take) = takes.into_iter().find(suffices) {
            indices.push(take);
        } else {
            reduced.values[position].take = merged;
            indices.extend(takes);
        }
    }
    let pending =
        &reduction.pending[..count_relevant_pending(&reduced, &reduction.reduced.pending)];
    indices.extend(pending);

    let value_of = |&value: &usize| history[reduction.values[value].put].value();
    let values: Vec<&V> = subset.values.iter().filter_map(value_of).collect();
    let reason = reason::describe(model, &reduced, &values, pending.len());
    Witness::new(
        indices.iter().map(|&i| history[i].clone()).collect(),
        reason,
    )
}

/// Returns how many of the pending takes began early enough to have removed a value that causes the
/// violation.
fn count_relevant_pending(reduced: &ReducedHistory, pending: &[Time]) -> usize {
    if !reduced.values.iter().any(ValueIntervals::is_untaken) {
        return 0;
    }
    let takes = reduced
        .values
        .iter()
        .filter(|value| !value.is_untaken())
        .map(|value| &value.take);
    let last_end = takes.chain(&reduced.empty_takes).map(|take| take.end).max();
    pending.partition_point(|&start| Some(start) <= last_end)
}
