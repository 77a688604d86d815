//! Checks a history in which it is known when each value was taken, if at all.

use super::empty;
use super::queue;
use super::reduced::{Interval, Subset, ValueIntervals};
use super::stack;
use crate::model::Order;

/// Returns a subset that fails by itself, if there is one. If both the order and an empty take are
/// wrong, the smaller subset is returned.
pub(super) fn find_violation(
    values: &[ValueIntervals],
    empty_takes: &[Interval],
    order: Order,
) -> Option<Subset> {
    let false_empty = empty::find_violation(values, empty_takes);
    if false_empty.as_ref().is_some_and(|it| it.values.len() == 1) {
        return false_empty;
    }
    let out_of_order = match order {
        Order::Fifo => queue::find_violation(values),
        Order::Lifo => stack::find_violation(values),
        Order::Any => None,
    };
    out_of_order
        .into_iter()
        .chain(false_empty)
        .min_by_key(Subset::len)
}
