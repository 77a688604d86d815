//! Grouping operations by their value.

use crate::operation::Access;

/// An operation of the online checker, whose values are numbers.
pub(super) type Op = Access<u64>;

/// Splits a list that is sorted by value into the operations on each value. Each take that found
/// the collection empty is a group by itself.
pub(super) fn by_value(operations: &[Op]) -> impl Iterator<Item = &[Op]> {
    operations.chunk_by(|one, other| one.value().is_some() && one.value() == other.value())
}
