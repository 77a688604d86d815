//! Chooses which untaken values the pending takes removed.
//!
//! The pending takes are *slots*, numbered by start; the slot past the last means "stays inside".
//! A value in a slot gets a take that starts there and never ends, so an earlier slot is never
//! worse for it.
//!
//! A queue or a pool is served best by giving the slots out in order of entry. A stack has no such
//! rule, so it searches: give out the slots by earliest deadline, check, and learn from a failure
//! which values need an earlier deadline.

use std::collections::{BTreeMap, HashSet};

use super::case::{Budget, Case, Life, NEVER, Outcome, Span, Suspects, Time, flaw, sorted_by};
use super::stack::most_urgent_below;
use crate::model::Order;

/// A slot for each of some lives.
type Slots = BTreeMap<usize, usize>;

pub(super) fn decide(case: &Case, order: Order, budget: &mut Budget) -> Outcome {
    // What fails though every value gets the first slot has the plainest witness.
    if let Some(suspects) = flaw_with(case, order, |_| 0) {
        return Outcome::Fails(suspects);
    }
    if order == Order::Lifo {
        return search(case, budget).unwrap_or(Outcome::Undecided);
    }
    let stays = case.pending.len();
    let untaken = sorted_by(&case.lives, |life| {
        life.is_untaken().then_some(life.put.end)
    });
    let slots: Slots = untaken.iter().map(|it| it.1).zip(0..stays).collect();
    match flaw_with(case, order, |life| *slots.get(&life).unwrap_or(&stays)) {
        None => Outcome::Holds,
        Some(mut suspects) => {
            suspects.extend(&Suspects::lives(Vec::from_iter(slots.into_keys())));
            Outcome::Fails(suspects)
        }
    }
}

fn flaw_with(case: &Case, order: Order, slot: impl Fn(usize) -> usize) -> Option<Suspects> {
    let settle = |(index, life): (usize, &Life)| match life.is_untaken() {
        true => Life {
            put: life.put,
            take: (case.pending.get(slot(index))).map_or(life.take, |&start| {
                Span::onwards(start.min(life.take.start))
            }),
        },
        false => *life,
    };
    let lives: Vec<Life> = case.lives.iter().enumerate().map(settle).collect();
    flaw(&lives, &case.empties, order)
}

/// Returns `None` when the budget runs out.
fn search(case: &Case, budget: &mut Budget) -> Option<Outcome> {
    let stays = case.pending.len();
    // Everything that any deadline was learned from, which therefore fails by itself.
    let mut evidence = Suspects::default();
    let mut seen = HashSet::new();
    let mut branches = vec![plain_deadlines(case, &mut evidence)];
    while let Some(deadlines) = branches.pop() {
        budget.spend(deadlines.len())?;
        let Some(slots) = earliest_deadline_first(&deadlines) else {
            continue;
        };
        budget.spend(case.lives.len() + case.empties.len())?;
        let slot = |life| *slots.get(&life).unwrap_or(&stays);
        let Some(suspects) = flaw_with(case, Order::Lifo, slot) else {
            return Some(Outcome::Holds);
        };
        let conflict = Conflict::new(case, suspects, slot).weakened(budget)?;
        budget.spend(evidence.len())?;
        evidence.extend(&conflict.suspects);
        for (&life, &slot) in &conflict.slots {
            budget.spend(deadlines.len())?;
            let mut tighter = deadlines.clone();
            tighter.insert(life, slot - 1);
            if seen.insert(tighter.clone()) {
                branches.push(tighter);
            }
        }
    }
    Some(Outcome::Fails(evidence))
}

/// Gives each life a slot of its own, no later than its deadline, if that can be done.
fn earliest_deadline_first(deadlines: &Slots) -> Option<Slots> {
    let mut lives: Vec<_> = deadlines.iter().map(|(&life, &due)| (due, life)).collect();
    lives.sort_unstable();
    let assign = |(slot, (due, life))| (slot <= due).then_some((life, slot));
    lives.into_iter().enumerate().map(assign).collect()
}

/// The last slot for each value that plainly must go: before the take of a value below it ends,
/// and before a later empty answer does.
fn plain_deadlines(case: &Case, evidence: &mut Suspects) -> Slots {
    let below = most_urgent_below_untaken(&case.lives);
    let starts = sorted_by(&case.empties, |empty| Some(empty.start));
    // The empty answer that ends first, among those from each place in `starts` on.
    let mut soonest = vec![(NEVER, 0); starts.len() + 1];
    for (place, &(_, empty)) in starts.iter().enumerate().rev() {
        soonest[place] = soonest[place + 1].min((case.empties[empty].end, empty));
    }

    let mut urgent: Vec<(Time, usize, Option<usize>)> = Vec::new();
    for (index, life) in case.lives.iter().enumerate().filter(|it| it.1.is_untaken()) {
        let (by_empty, empty) = soonest[starts.partition_point(|it| it.0 <= life.put.end)];
        let by_take = (below.get(&index)).map_or(NEVER, |&below| case.lives[below].take.end);
        if by_empty.min(by_take) < life.take.start {
            let cause = (by_empty <= by_take).then_some(empty);
            urgent.push((by_empty.min(by_take), index, cause));
        }
    }
    // One value more than there are slots is already proof.
    urgent.sort_unstable();
    urgent.truncate(case.pending.len() + 1);

    let mut causes = Suspects::default();
    let mut deadlines = Slots::new();
    for (time, life, empty) in urgent {
        causes.lives.push(life);
        match empty {
            Some(empty) => causes.empties.push(empty),
            None => causes.lives.extend(below.get(&life)),
        }
        // The first slot is in time, or the case would have failed with every value in it.
        let in_time = case.pending.partition_point(|&start| start <= time);
        deadlines.insert(life, in_time.saturating_sub(1));
    }
    evidence.extend(&causes);
    deadlines
}

/// [`most_urgent_below`] for the untaken values, among the few lives that can matter to them.
fn most_urgent_below_untaken(lives: &[Life]) -> BTreeMap<usize, usize> {
    let entries = sorted_by(lives, |life| life.is_untaken().then_some(life.put.end));
    let spans_an_entry = |life: &Life| {
        let next = entries.get(entries.partition_point(|it| it.0 <= life.put.end));
        next.is_some_and(|it| it.0 < life.take.start)
    };
    let matters = |&life: &usize| lives[life].is_untaken() || spans_an_entry(&lives[life]);
    let indices = Vec::from_iter((0..lives.len()).filter(matters));
    let below = most_urgent_below(&Vec::from_iter(indices.iter().map(|&life| lives[life])));
    let pair = |(&above, below): (&usize, Option<usize>)| Some((above, indices[below?]));
    indices.iter().zip(below).filter_map(pair).collect()
}

/// Suspects that fail unless one of the lives in `slots` gets an earlier slot than it has there.
struct Conflict<'a> {
    case: &'a Case,
    suspects: Suspects,
    /// Lives in the first slot are left out, as they can do no better.
    slots: Slots,
}

impl<'a> Conflict<'a> {
    fn new(case: &'a Case, suspects: Suspects, slot: impl Fn(usize) -> usize) -> Self {
        let untaken = suspects
            .lives
            .iter()
            .filter(|&&life| case.lives[life].is_untaken());
        let slots = untaken
            .map(|&life| (life, slot(life)))
            .filter(|it| it.1 > 0)
            .collect();
        Self {
            case,
            suspects,
            slots,
        }
    }

    /// Moves each life to the earliest slot at which the suspects still fail, so that the
    /// conflict has few branches and rules out much.
    fn weakened(mut self, budget: &mut Budget) -> Option<Self> {
        let mut groups = vec![Vec::from_iter(self.slots.keys().copied())];
        while let Some(mut group) = groups.pop() {
            group.retain(|life| self.slots.contains_key(life));
            if group.is_empty() || self.try_moving(&group, 0, budget)? {
                continue;
            }
            if let [life] = group[..] {
                let mut holds = 0;
                while let Some(&fails) = self.slots.get(&life).filter(|&&it| it > holds + 1) {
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

    /// Moves a sorted group of lives to a slot, if the suspects still fail then.
    fn try_moving(&mut self, group: &[usize], to: usize, budget: &mut Budget) -> Option<bool> {
        budget.spend(self.suspects.len())?;
        let slot = |life| match group.binary_search(&life) {
            Ok(_) => to,
            Err(_) => *self.slots.get(&life).unwrap_or(&0),
        };
        let part = self.case.select(&self.suspects);
        let found = flaw_with(&part, Order::Lifo, |inner| slot(self.suspects.lives[inner]));
        let Some(inner) = found else {
            return Some(false);
        };
        *self = Self::new(self.case, self.suspects.narrow(&inner), slot);
        Some(true)
    }
}
