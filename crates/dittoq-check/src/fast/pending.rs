//! Chooses which untaken values the pending takes removed.
//!
//! The pending takes are called *slots*, and are numbered in the order of their starts. The number
//! after the last slot means that the value stays inside. A value that is assigned to a slot gets a
//! take that starts when that slot starts and never ends. So an earlier slot allows the value
//! everything that a later slot does.
//!
//! For a queue or a pool, the best assignment gives out the slots in the order in which the values
//! entered. A stack has no such rule, so it needs a search. Each value may have a *deadline*, which
//! is the last slot that it can use. The search assigns the slots by earliest deadline and checks
//! the result. From a failure it learns which values need an earlier deadline, and tries each of
//! those.

use std::collections::{BTreeMap, HashSet};

use super::budget::Budget;
use super::complete::find_violation;
use super::reduced::{
    Interval, NEVER, Outcome, ReducedHistory, Subset, Time, ValueIntervals, sorted_by,
};
use super::stack::first_taken_below;
use crate::model::Order;

/// A map from the index of a value to a slot.
type Slots = BTreeMap<usize, usize>;

pub(super) fn decide(reduced: &ReducedHistory, order: Order, budget: &mut Budget) -> Outcome {
    // A violation that remains even if every value gets the first slot has the simplest witness, so
    // it is looked for first.
    if let Some(subset) = find_violation_with(reduced, order, |_| 0) {
        return Outcome::Fails(subset);
    }
    if order == Order::Lifo {
        return search(reduced, budget).unwrap_or(Outcome::Undecided);
    }
    let no_slot = reduced.pending.len();
    let untaken = sorted_by(&reduced.values, |value| {
        value.is_untaken().then_some(value.put.end)
    });
    let slots: Slots = untaken.iter().map(|it| it.1).zip(0..no_slot).collect();
    let slot = |value| *slots.get(&value).unwrap_or(&no_slot);
    match find_violation_with(reduced, order, slot) {
        None => Outcome::Holds,
        Some(mut subset) => {
            subset.merge(&Subset::of_values(Vec::from_iter(slots.into_keys())));
            Outcome::Fails(subset)
        }
    }
}

/// Checks the history that results if each untaken value is assigned to `slot(index)`.
fn find_violation_with(
    reduced: &ReducedHistory,
    order: Order,
    slot: impl Fn(usize) -> usize,
) -> Option<Subset> {
    let with_slot = |(index, value): (usize, &ValueIntervals)| match value.is_untaken() {
        true => ValueIntervals {
            put: value.put,
            take: (reduced.pending.get(slot(index))).map_or(value.take, |&start| {
                Interval::starting_at(start.min(value.take.start))
            }),
        },
        false => *value,
    };
    let values: Vec<ValueIntervals> = reduced.values.iter().enumerate().map(with_slot).collect();
    find_violation(&values, &reduced.empty_takes, order)
}

/// Searches for an assignment under which a stack history holds. Returns `None` if the budget runs
/// out.
fn search(reduced: &ReducedHistory, budget: &mut Budget) -> Option<Outcome> {
    let no_slot = reduced.pending.len();
    // This collects everything that any deadline was learned from. If every branch fails, this
    // subset therefore fails by itself.
    let mut evidence = Subset::default();
    let mut seen = HashSet::new();
    let mut branches = vec![initial_deadlines(reduced, &mut evidence)];
    while let Some(deadlines) = branches.pop() {
        budget.spend(deadlines.len())?;
        let Some(slots) = earliest_deadline_first(&deadlines) else {
            continue;
        };
        budget.spend(reduced.values.len() + reduced.empty_takes.len())?;
        let slot = |value| *slots.get(&value).unwrap_or(&no_slot);
        let Some(subset) = find_violation_with(reduced, Order::Lifo, slot) else {
            return Some(Outcome::Holds);
        };
        let conflict = Conflict::new(reduced, subset, slot).minimized(budget)?;
        budget.spend(evidence.len())?;
        evidence.merge(&conflict.subset);
        for (&value, &slot) in &conflict.slots {
            budget.spend(deadlines.len())?;
            let mut tighter = deadlines.clone();
            tighter.insert(value, slot - 1);
            if seen.insert(tighter.clone()) {
                branches.push(tighter);
            }
        }
    }
    Some(Outcome::Fails(evidence))
}

/// Gives each value its own slot, no later than its deadline. Returns `None` if that is impossible.
fn earliest_deadline_first(deadlines: &Slots) -> Option<Slots> {
    let mut values: Vec<_> = deadlines
        .iter()
        .map(|(&value, &due)| (due, value))
        .collect();
    values.sort_unstable();
    let assign = |(slot, (due, value))| (slot <= due).then_some((value, slot));
    values.into_iter().enumerate().map(assign).collect()
}

/// Returns the deadlines that need no search. An untaken value must be removed before the take of a
/// value below it ends, and before a later empty take ends. The causes of these deadlines are added
/// to `evidence`.
fn initial_deadlines(reduced: &ReducedHistory, evidence: &mut Subset) -> Slots {
    let below = first_taken_below_untaken(&reduced.values);
    let starts = sorted_by(&reduced.empty_takes, |empty| Some(empty.start));
    // For each position in `starts`, this is the empty take that ends first from that position on.
    let mut soonest = vec![(NEVER, 0); starts.len() + 1];
    for (position, &(_, empty)) in starts.iter().enumerate().rev() {
        soonest[position] = soonest[position + 1].min((reduced.empty_takes[empty].end, empty));
    }

    let mut urgent: Vec<(Time, usize, Option<usize>)> = Vec::new();
    let values = reduced.values.iter().enumerate();
    for (index, value) in values.filter(|(_, value)| value.is_untaken()) {
        let (by_empty, empty) = soonest[starts.partition_point(|it| it.0 <= value.put.end)];
        let by_take = (below.get(&index)).map_or(NEVER, |&below| reduced.values[below].take.end);
        if by_empty.min(by_take) < value.take.start {
            let cause = (by_empty <= by_take).then_some(empty);
            urgent.push((by_empty.min(by_take), index, cause));
        }
    }
    // One more such value than there are slots already proves a violation, so the rest are not
    // needed.
    urgent.sort_unstable();
    urgent.truncate(reduced.pending.len() + 1);

    let mut causes = Subset::default();
    let mut deadlines = Slots::new();
    for (time, value, empty) in urgent {
        causes.values.push(value);
        match empty {
            Some(empty) => causes.empty_takes.push(empty),
            None => causes.values.extend(below.get(&value)),
        }
        // The first slot always starts early enough. Otherwise `decide` would have found a
        // violation with every value in that slot.
        let in_time = reduced.pending.partition_point(|&start| start <= time);
        deadlines.insert(value, in_time.saturating_sub(1));
    }
    evidence.merge(&causes);
    deadlines
}

/// Computes [`first_taken_below`] for the untaken values. It looks only at the few values that can
/// be below one of them.
fn first_taken_below_untaken(values: &[ValueIntervals]) -> BTreeMap<usize, usize> {
    let entries = sorted_by(values, |value| value.is_untaken().then_some(value.put.end));
    let contains_an_entry = |value: &ValueIntervals| {
        let next = entries.get(entries.partition_point(|it| it.0 <= value.put.end));
        next.is_some_and(|it| it.0 < value.take.start)
    };
    let matters = |&value: &usize| values[value].is_untaken() || contains_an_entry(&values[value]);
    let indices = Vec::from_iter((0..values.len()).filter(matters));
    let below = first_taken_below(&Vec::from_iter(indices.iter().map(|&value| values[value])));
    let pair = |(&above, below): (&usize, Option<usize>)| Some((above, indices[below?]));
    indices.iter().zip(below).filter_map(pair).collect()
}

/// A subset that fails unless one of the values in `slots` gets an earlier slot than it has there.
struct Conflict<'a> {
    reduced: &'a ReducedHistory,
    subset: Subset,
    /// Values in the first slot are left out, because there is no earlier slot for them.
    slots: Slots,
}

impl<'a> Conflict<'a> {
    fn new(reduced: &'a ReducedHistory, subset: Subset, slot: impl Fn(usize) -> usize) -> Self {
        let untaken = subset
            .values
            .iter()
            .filter(|&&value| reduced.values[value].is_untaken());
        let slots = untaken
            .map(|&value| (value, slot(value)))
            .filter(|it| it.1 > 0)
            .collect();
        Self {
            reduced,
            subset,
            slots,
        }
    }

    /// Moves each value to the earliest slot at which the subset still fails. The conflict then
    /// gives the search fewer branches, and each branch rules out more.
    fn minimized(mut self, budget: &mut Budget) -> Option<Self> {
        let mut groups = vec![Vec::from_iter(self.slots.keys().copied())];
        while let Some(mut group) = groups.pop() {
            group.retain(|value| self.slots.contains_key(value));
            if group.is_empty() || self.try_moving(&group, 0, budget)? {
                continue;
            }
            if let [value] = group[..] {
                let mut holds = 0;
                while let Some(&fails) = self.slots.get(&value).filter(|&&it| it > holds + 1) {
                    let middle = fails.midpoint(holds);
                    if !self.try_moving(&group, middle, budget)? {
                        holds = middle;
                    }
                }
            } else {
                groups.extend([group.split_off(group.len() / 2), group]);
            }
        }
        Some(self)
    }

    /// Moves a sorted group of values to slot `to`, if the subset still fails then. Returns whether
    /// it did, or `None` if the budget has run out.
    fn try_moving(&mut self, group: &[usize], to: usize, budget: &mut Budget) -> Option<bool> {
        budget.spend(self.subset.len())?;
        let slot = |value| match group.binary_search(&value) {
            Ok(_) => to,
            Err(_) => *self.slots.get(&value).unwrap_or(&0),
        };
        let part = self.reduced.select(&self.subset);
        let found =
            find_violation_with(&part, Order::Lifo, |inner| slot(self.subset.values[inner]));
        let Some(inner) = found else {
            return Some(false);
        };
        *self = Self::new(self.reduced, self.subset.compose(&inner), slot);
        Some(true)
    }
}
