//! Checks a bound on how many values may be put after a value and taken before it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::groups::{Op, by_value};
use crate::operation::Call;
use crate::verdict::Witness;

/// The interval of a value's put, and the interval that all its takes have in common.
struct ValueTimes<'a> {
    operations: &'a [Op],
    put_start: i64,
    put_end: i64,
    /// This is the horizon if the value is still inside.
    take_start: i64,
    take_end: Option<i64>,
}

/// Finds a value that more than `most` others surely overtook. `history` is sorted by value, with
/// each put before its takes.
pub(super) fn find_violation(
    most: usize,
    history: &[Op],
    horizon: i64,
) -> Option<Witness<Call<u64>, Option<u64>>> {
    let mut values: Vec<_> = by_value(history)
        .filter_map(|operations| {
            let (put, takes) = operations.split_first().filter(|(put, _)| put.is_put())?;
            Some(ValueTimes {
                operations,
                put_start: put.start(),
                put_end: put.end()?,
                take_start: takes.iter().map(Op::start).max().unwrap_or(horizon),
                take_end: takes.iter().filter_map(Op::end).min(),
            })
        })
        .collect();
    values.sort_by_key(|value| Reverse(value.put_start));
    let mut candidates: Vec<_> = values.iter().collect();
    candidates.sort_by_key(|value| Reverse(value.put_end));

    // Of the values that were put after the candidate, this heap keeps the `most + 1` whose takes
    // end first.
    let mut first_taken = BinaryHeap::new();
    let mut later = values.iter().enumerate().peekable();
    for candidate in candidates {
        while let Some((position, value)) =
            later.next_if(|(_, it)| it.put_start > candidate.put_end)
        {
            first_taken.extend(value.take_end.map(|end| (end, position)));
            if first_taken.len() > most.saturating_add(1) {
                first_taken.pop();
            }
        }
        if first_taken.len() > most && first_taken.peek()?.0 < candidate.take_start {
            let overtakers = first_taken.iter().map(|&(_, position)| &values[position]);
            let witness = overtakers
                .chain([candidate])
                .flat_map(|value| value.operations);
            let overtaken = candidate.operations[0].value()?;
            return Some(Witness::new(
                witness.cloned().collect(),
                format!(
                    "Value {overtaken} was still inside when {} later values had been taken, but at \
                     most {most} may overtake it.",
                    first_taken.len()
                ),
            ));
        }
    }
    None
}
