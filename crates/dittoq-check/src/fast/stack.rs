//! Checks the order of a stack, by repeatedly removing a value that can be at the bottom.
//!
//! An instant is *uncovered* if no value is surely inside at it. Suppose that a value's put and
//! take each contain an uncovered instant. The value can then be at the bottom from the first
//! instant to the second, whatever happens above it. So the history holds exactly if it holds
//! without that value. Removing the value uncovers more instants, and the history holds if and only
//! if every value can be removed in this way.
//!
//! An uncovered instant never becomes covered again, and each operation is visited only once, when
//! the first instant in it is uncovered. One tree finds the newly uncovered instants, and another
//! finds the operations that contain them, so the check takes O(n log n).

use super::reduced::{Interval, NEVER, Subset, Time, ValueIntervals, sorted_by};
use super::trees::{IntervalTree, PrefixMin, RangeCounters};

/// The instant at which a value begins or ceases to be surely inside. At equal times an exit sorts
/// before an entry, because that instant is uncovered if one value leaves just as another enters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Boundary {
    time: Time,
    enters: bool,
    value: usize,
}

/// Finds values that fit no order of a stack. If some pair fails by itself, the result is a pair.
pub(super) fn find_violation(values: &[ValueIntervals]) -> Option<Subset> {
    let remaining = remove_bottom_values(values, &unnested_boundaries(values));
    let rest: Vec<ValueIntervals> = remaining.iter().map(|&value| values[value]).collect();
    let wrong_pair = |(above, below): (usize, Option<usize>)| {
        let below = below.filter(|&below| rest[below].take.end < rest[above].take.start)?;
        Some(vec![below, above])
    };
    let pair = first_taken_below(&rest)
        .into_iter()
        .enumerate()
        .find_map(wrong_pair);
    let found = pair.or_else(|| smallest_cluster(&rest))?;
    Some(Subset::of_values(remaining).compose(&Subset::of_values(found)))
}

/// Returns the boundaries in order of time, without those that nest like matching brackets. If no
/// boundary lies between the two of a value, the value can be on top for just that time, and it
/// affects no other.
fn unnested_boundaries(values: &[ValueIntervals]) -> Vec<Boundary> {
    let mut boundaries = Vec::with_capacity(2 * values.len());
    for (value, intervals) in values.iter().enumerate() {
        if !intervals.is_ever_surely_inside() {
            continue;
        }
        let ValueIntervals { put, take } = intervals;
        let boundary = |time, enters| Boundary {
            time,
            enters,
            value,
        };
        boundaries.extend([boundary(put.end, true), boundary(take.start, false)]);
    }
    boundaries.sort_unstable();
    let mut kept = 0;
    for next in 0..boundaries.len() {
        if kept > 0 && boundaries[kept - 1].value == boundaries[next].value {
            kept -= 1;
        } else {
            boundaries[kept] = boundaries[next];
            kept += 1;
        }
    }
    boundaries.truncate(kept);
    boundaries
}

/// Removes bottom values for as long as that is possible, and returns the values that remain.
fn remove_bottom_values(values: &[ValueIntervals], boundaries: &[Boundary]) -> Vec<usize> {
    // For each value, this is the range of boundaries that lie strictly between its own two.
    let mut inside = vec![0..0; values.len()];
    // For each boundary, this is how many values are surely inside at it.
    let mut depths = Vec::with_capacity(boundaries.len());
    let mut covered_operations: Vec<(Interval, usize)> = Vec::with_capacity(boundaries.len());
    let mut depth = 0;
    for (position, &Boundary { enters, value, .. }) in boundaries.iter().enumerate() {
        if enters {
            inside[value].start = position + 1;
            depths.push(depth);
            depth += 1;
            covered_operations.push((values[value].put, value));
        } else {
            inside[value].end = position;
            depth -= 1;
            depths.push(depth);
            covered_operations.push((values[value].take, value));
        }
    }

    let mut uncovered = Vec::new();
    let mut depths = RangeCounters::new(&depths, &mut uncovered);
    let mut covered_operations = IntervalTree::new(covered_operations);
    // A value is removed when both of its operations contain an uncovered instant.
    let mut uncovered_operations = vec![0u8; values.len()];
    while let Some(position) = uncovered.pop() {
        covered_operations.remove_containing(boundaries[position].time, &mut |value| {
            uncovered_operations[value] += 1;
            if uncovered_operations[value] == 2 {
                depths.decrement(&inside[value], &mut uncovered);
            }
        });
    }
    let entries = boundaries.iter().filter(|boundary| boundary.enters);
    entries
        .map(|boundary| boundary.value)
        .filter(|&value| uncovered_operations[value] < 2)
        .collect()
}

/// For each value, looks at the values that are surely inside throughout its put, and so lie below
/// it. Returns the one of those whose take ends first. The value above must be taken before that.
pub(super) fn first_taken_below(values: &[ValueIntervals]) -> Vec<Option<usize>> {
    let exits = sorted_by(values, |value| Some(value.take.start));
    let exits_after = |time| exits.len() - exits.partition_point(|&(exit, _)| exit <= time);
    let mut entries = sorted_by(values, |value| Some(value.put.end))
        .into_iter()
        .peekable();
    // This tree is indexed by the rank of the time at which a value leaves, the latest first.
    let mut entered = PrefixMin::new(values.len());
    let mut below = vec![None; values.len()];
    for (start, above) in sorted_by(values, |value| Some(value.put.start)) {
        while let Some((_, value)) = entries.next_if(|&(end, _)| end < start) {
            let Interval { start, end } = values[value].take;
            if end != NEVER {
                entered.insert(exits_after(start), (end, value));
            }
        }
        below[above] = (entered.min_before(exits_after(values[above].put.end))).map(|it| it.1);
    }
    below
}

/// Splits the values into groups at each uncovered instant, and returns the smallest group. The
/// values must be in the order in which they enter.
fn smallest_cluster(values: &[ValueIntervals]) -> Option<Vec<usize>> {
    let mut clusters: Vec<Vec<usize>> = Vec::new();
    let mut reach = Time::MIN;
    for (index, value) in values.iter().enumerate() {
        match clusters.last_mut() {
            Some(cluster) if value.put.end < reach => cluster.push(index),
            _ => clusters.push(vec![index]),
        }
        reach = reach.max(value.take.start);
    }
    clusters.into_iter().min_by_key(Vec::len)
}
