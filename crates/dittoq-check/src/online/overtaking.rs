//! A bound on how many later values may be taken before a value.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Op, by_value};
use crate::{Call, Witness};

/// A value's put, and what all its takes have in common.
struct Stay<'a> {
    operations: &'a [Op],
    put_start: i64,
    put_end: i64,
    /// The horizon, if it is still inside.
    take_start: i64,
    take_end: Option<i64>,
}

/// Finds a value that more than `most` others surely overtook. `history` is sorted by value, with
/// each put before its takes.
pub(super) fn beyond(
    most: usize,
    history: &[Op],
    horizon: i64,
) -> Option<Witness<Call<u64>, Option<u64>>> {
    let mut stays: Vec<_> = by_value(history)
        .filter_map(|operations| {
            let (put, takes) = operations.split_first().filter(|(put, _)| put.is_put())?;
            Some(Stay {
                operations,
                put_start: put.start(),
                put_end: put.end()?,
                take_start: takes.iter().map(Op::start).max().unwrap_or(horizon),
                take_end: takes.iter().filter_map(Op::end).min(),
            })
        })
        .collect();
    stays.sort_by_key(|stay| Reverse(stay.put_start));
    let mut victims: Vec<_> = stays.iter().collect();
    victims.sort_by_key(|stay| Reverse(stay.put_end));

    // Of the values put after the victim, the `most + 1` whose takes end first.
    let mut quickest = BinaryHeap::new();
    let mut later = stays.iter().enumerate().peekable();
    for victim in victims {
        while let Some((place, stay)) = later.next_if(|(_, it)| it.put_start > victim.put_end) {
            quickest.extend(stay.take_end.map(|end| (end, place)));
            if quickest.len() > most.saturating_add(1) {
                quickest.pop();
            }
        }
        if quickest.len() > most && quickest.peek()?.0 < victim.take_start {
            let overtakers = quickest.iter().map(|&(_, place)| &stays[place]);
            let culprits = overtakers.chain([victim]).flat_map(|stay| stay.operations);
            let value = victim.operations[0].value()?;
            return Some(Witness::new(
                culprits.cloned().collect(),
                format!(
                    "Value {value} was still inside when {} later values had been taken, but at \
                     most {most} may overtake it.",
                    quickest.len()
                ),
            ));
        }
    }
    None
}
