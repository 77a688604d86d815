//! The sentence that says why a witness fails.

use std::fmt::Display;

use super::reduced::{ReducedHistory, ValueIntervals};
use crate::model::{Model, Order};

/// How many values a sentence names. It gives only the number of the rest.
const MAX_NAMED_VALUES: usize = 6;

/// Describes the violation in `reduced`, which has these `values` and this many pending takes.
pub(super) fn describe(
    model: Model,
    reduced: &ReducedHistory,
    values: &[impl Display],
    pending: usize,
) -> String {
    let all = join_values(values);
    let name = model.name();
    match (&reduced.values[..], reduced.empty_takes.len(), pending) {
        (_, _, 1) => format!(
            "No order of a {name} fits values {all}, whichever of them the pending take removed."
        ),
        (_, _, 2..) => format!(
            "No order of a {name} fits values {all}, whichever of them the {pending} pending \
             takes removed."
        ),
        ([_], 1, _) => format!("A take answered empty, but value {all} was inside throughout."),
        (_, 1, _) => format!(
            "A take answered empty, but at every instant of it one of the values {all} was inside."
        ),
        ([one, other], 0, _) if one.put.end < other.put.start => {
            describe_pair(model.order, (one, &values[0]), (other, &values[1]))
        }
        ([one, other], 0, _) => describe_pair(model.order, (other, &values[1]), (one, &values[0])),
        (_, 0, _) => format!(
            "Values {all} keep the stack occupied without a break, so one of them must be at the \
             bottom throughout, but none can be both the first put and the last taken."
        ),
        _ => format!("No order of a {name} fits values {all} and the empty answers."),
    }
}

/// Describes two values that were taken in the wrong order, given in the order of their puts.
fn describe_pair<V: Display>(
    order: Order,
    (early, first): (&ValueIntervals, V),
    (late, second): (&ValueIntervals, V),
) -> String {
    let inside = |value: &ValueIntervals| match value.is_untaken() {
        true => "had not been taken",
        false => "was still inside",
    };
    match order {
        Order::Lifo => format!(
            "Value {second} was put on top of value {first}, but {first} was taken while {second} {}.",
            inside(late)
        ),
        Order::Fifo | Order::Any => format!(
            "Value {first} was put before value {second}, but {second} was taken while {first} {}.",
            inside(early)
        ),
    }
}

/// Returns `1`, `1 and 2` or `1, 2 and 3`. For a long list it returns the first few values and how
/// many more there are.
fn join_values(values: &[impl Display]) -> String {
    let mut words: Vec<String> = values
        .iter()
        .take(MAX_NAMED_VALUES)
        .map(ToString::to_string)
        .collect();
    if values.len() > MAX_NAMED_VALUES {
        words.push(format!("{} more", values.len() - MAX_NAMED_VALUES));
    }
    match words.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => words.concat(),
    }
}
