//! Checks the order of a queue. If that order is wrong, some pair of values shows it (Henzinger,
//! Sezgin and Vafeiadis, 2013).

use super::reduced::{Subset, ValueIntervals, sorted_by, sorted_by_entry};

/// Finds a pair in which one value overtook the other: it was put after the other, and taken before
/// the other's take began.
pub(super) fn find_violation(values: &[ValueIntervals]) -> Option<Subset> {
    // A value that is never surely inside cannot be overtaken, though it can overtake.
    let mut entries = sorted_by_entry(values).into_iter().peekable();
    // Of the values whose puts have ended so far, this is the one whose take starts last.
    let mut last_taken: Option<usize> = None;
    for (start, later) in sorted_by(values, |value| Some(value.put.start)) {
        while let Some((_, value)) = entries.next_if(|&(end, _)| end < start) {
            if last_taken.is_none_or(|other| values[value].take.start > values[other].take.start) {
                last_taken = Some(value);
            }
        }
        if let Some(earlier) = last_taken
            && values[later].take.end < values[earlier].take.start
        {
            return Some(Subset::of_values([earlier, later]));
        }
    }
    None
}
