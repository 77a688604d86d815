//! Decides a reduced history, with or without pending takes.

use super::budget::Budget;
use super::complete::find_violation;
use super::pending;
use super::reduced::{Outcome, ReducedHistory, ValueIntervals};
use crate::model::Order;

/// Pending takes matter only if there is an untaken value that they could have removed. Only then
/// is any of `budget` spent.
pub(super) fn decide(reduced: &ReducedHistory, order: Order, budget: &mut Budget) -> Outcome {
    if !reduced.pending.is_empty() && reduced.values.iter().any(ValueIntervals::is_untaken) {
        return pending::decide(reduced, order, budget);
    }
    find_violation(&reduced.values, &reduced.empty_takes, order)
        .map_or(Outcome::Holds, Outcome::Fails)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fast::reduced::{Interval, NEVER, Time};

    /// Returns a stack history with `count` untaken values that must each have been removed,
    /// although no simple rule shows that.
    fn stack_that_needs_a_search(count: Time, pending: usize) -> ReducedHistory {
        let values = (0..count).flat_map(|index| {
            let interval = |start, end| Interval {
                start: 20 * index + start,
                end: 20 * index + end,
            };
            let intervals = [
                (interval(0, 1), interval(6, 12)),
                (interval(0, 4), interval(10, 11)),
                (interval(2, 8), Interval::starting_at(NEVER)),
            ];
            intervals.map(|(put, take)| ValueIntervals { put, take })
        });
        ReducedHistory {
            values: values.collect(),
            empty_takes: Vec::new(),
            pending: vec![0; pending],
        }
    }

    #[test]
    fn a_search_that_runs_out_is_undecided_and_never_guesses() {
        for (pending, holds) in [(5, true), (4, false)] {
            let reduced = stack_that_needs_a_search(5, pending);
            let verdict = |budget| match decide(&reduced, Order::Lifo, &mut Budget(budget)) {
                Outcome::Holds => Some(true),
                Outcome::Fails(_) => Some(false),
                Outcome::Undecided => None,
            };
            let mut verdicts = Vec::from_iter((0..2000).step_by(7).map(verdict));
            verdicts.dedup();
            assert_eq!(verdicts, [None, Some(holds)]);
        }
    }
}
