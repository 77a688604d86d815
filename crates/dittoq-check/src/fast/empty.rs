//! Checks the takes that found the collection empty. Such a take is false if some value was surely
//! inside at every instant of its interval.

use super::reduced::{Interval, Subset, Time, ValueIntervals, sorted_by_entry};

/// Finds a false empty take, with the fewest values that cover its interval. An empty take that a
/// single value covers is preferred.
pub(super) fn find_violation(
    values: &[ValueIntervals],
    empty_takes: &[Interval],
) -> Option<Subset> {
    if empty_takes.is_empty() {
        return None;
    }
    let coverage = Coverage::new(values);
    let step_at = |take: &Interval| coverage.at(take.start);
    let covered = |take: &Interval| step_at(take).is_some_and(|it| it.uncovered_at > take.end);
    let covered_by_one = |take: &Interval| step_at(take).is_some_and(|it| it.leaves > take.end);
    let first = empty_takes.iter().position(covered)?;
    let offset = empty_takes[first..].iter().position(covered_by_one);
    let index = first + offset.unwrap_or(0);

    let Interval { start, end } = empty_takes[index];
    let mut chain = Vec::new();
    let mut time = start;
    while time <= end {
        let step = coverage.at(time)?;
        chain.push(step.value);
        time = step.leaves;
    }
    Some(Subset {
        values: chain,
        empty_takes: vec![index],
    })
}

/// The times at which some value is surely inside. There is a step for each value that leaves later
/// than all those that entered before it, and the steps are in the order of entry.
struct Coverage(Vec<Step>);

struct Step {
    value: usize,
    enters: Time,
    leaves: Time,
    /// The first instant, from `leaves` on, at which no value is surely inside.
    uncovered_at: Time,
}

impl Coverage {
    fn new(values: &[ValueIntervals]) -> Self {
        let mut steps: Vec<Step> = Vec::new();
        for (enters, value) in sorted_by_entry(values) {
            let leaves = values[value].take.start;
            if steps.last().is_none_or(|last| leaves > last.leaves) {
                steps.push(Step {
                    value,
                    enters,
                    leaves,
                    uncovered_at: leaves,
                });
            }
        }
        for next in (1..steps.len()).rev() {
            if steps[next].enters < steps[next - 1].leaves {
                steps[next - 1].uncovered_at = steps[next].uncovered_at;
            }
        }
        Self(steps)
    }

    /// Of the values that are surely inside at `time`, returns the one that leaves last.
    fn at(&self, time: Time) -> Option<&Step> {
        let entered = self.0.partition_point(|step| step.enters < time);
        self.0[..entered].last().filter(|step| step.leaves > time)
    }
}
