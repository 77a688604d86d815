//! Shrinks a failure until every part of it is needed, and puts it into words.
//!
//! Showing that each of n parts is needed takes n looks at all of them. So a large witness is left
//! as it is once tries have stopped paying, and may keep parts that it could do without.

use std::fmt::Display;

use super::case::{Budget, Case, Life, Outcome, Suspects, Time};
use super::lives::Lives;
use crate::model::Order;
use crate::{Access, Call, Model, Witness};

/// How many values a sentence names before it counts the rest.
const NAMED: usize = 6;

pub(super) fn explain<V: Clone + Display>(
    model: Model,
    history: &[Access<V>],
    lives: &Lives,
    suspects: Suspects,
) -> Witness<Call<V>, Option<V>> {
    let budget = &mut Budget::full(&lives.case);
    let suspects = shrink(&lives.case, model.order, suspects, budget);
    let budget = &mut Budget::patience(&suspects);
    let mut case = lives.case.select(&suspects);

    let mut indices: Vec<usize> = suspects.empties.iter().map(|&i| lives.empties[i]).collect();
    for (place, &life) in suspects.lives.iter().enumerate() {
        let source = lives.sources[life];
        indices.push(source.put);
        let Some(takes) = source.takes else { continue };
        // One of two duplicate takes will do, if the case fails with its wider interval too.
        let merged = case.lives[place].take;
        let suffices = |&take: &usize| {
            case.lives[place].take = lives.clock.span(&history[take]);
            takes[0] == takes[1] || failure(&case, model.order, budget).is_some()
        };
        if let Some(take) = takes.into_iter().find(suffices) {
            indices.push(take);
        } else {
            case.lives[place].take = merged;
            indices.extend(takes);
        }
    }
    let pending = &lives.pending[..relevant_pending(&case, &lives.case.pending)];
    indices.extend(pending);

    let value = |&life: &usize| history[lives.sources[life].put].value();
    let values: Vec<&V> = suspects.lives.iter().filter_map(value).collect();
    let reason = sentence(model, &case, &values, pending.len());
    Witness::new(
        indices.iter().map(|&i| history[i].clone()).collect(),
        reason,
    )
}

fn failure(case: &Case, order: Order, budget: &mut Budget) -> Option<Suspects> {
    budget.spend(case.lives.len() + case.empties.len())?;
    match case.decide(order, budget) {
        Outcome::Fails(suspects) => Some(suspects),
        Outcome::Holds | Outcome::Undecided => None,
    }
}

/// Drops ever smaller chunks of the suspects, for as long as the rest fail and the budget lasts.
fn shrink(case: &Case, order: Order, mut suspects: Suspects, budget: &mut Budget) -> Suspects {
    let mut patience = Budget::patience(&suspects);
    let mut chunk = suspects.len();
    while chunk > 1 {
        chunk = chunk.min(suspects.len()).div_ceil(2);
        let mut from = 0;
        while from < suspects.len() && !budget.is_spent() && !patience.is_spent() {
            let mut fewer = suspects.clone();
            let mut places = 0..;
            let mut keep = |_: &usize| {
                places
                    .next()
                    .is_some_and(|it| it < from || it >= from + chunk)
            };
            fewer.lives.retain(&mut keep);
            fewer.empties.retain(&mut keep);
            let part = case.select(&fewer);
            let Some(inner) = budget.within(&mut patience, |it| failure(&part, order, it)) else {
                from += chunk;
                continue;
            };
            // A checker that names fewer still has upset the order, so this size starts over.
            if inner.len() < fewer.len() {
                (fewer, from) = (fewer.narrow(&inner), 0);
            }
            patience = Budget::patience(&fewer);
            suspects = fewer;
        }
    }
    suspects
}

/// How many of the pending takes began soon enough to have removed a value that was in the way.
fn relevant_pending(case: &Case, pending: &[Time]) -> usize {
    if !case.lives.iter().any(Life::is_untaken) {
        return 0;
    }
    let takes = case
        .lives
        .iter()
        .filter(|life| !life.is_untaken())
        .map(|life| &life.take);
    let last_end = takes.chain(&case.empties).map(|take| take.end).max();
    pending.partition_point(|&start| Some(start) <= last_end)
}

fn sentence(model: Model, case: &Case, values: &[impl Display], pending: usize) -> String {
    let all = list(values);
    let name = model.name();
    match (&case.lives[..], case.empties.len(), pending) {
        (_, _, 1) => format!(
            "No order of a {name} fits values {all}, whichever of them the pending take removed."
        ),
        (_, _, 2..) => format!(
            "No order of a {name} fits values {all}, whichever of them the {pending} pending \
             takes removed."
        ),
        ([_], 1, _) => format!("A take answered empty, but value {all} was inside throughout."),
        (_, 1, _) => format!(
            "A take answered empty, but at every instant of it one of the values {all} was inside."
        ),
        ([one, other], 0, _) if one.put.end < other.put.start => {
            pair(model.order, (one, &values[0]), (other, &values[1]))
        }
        ([one, other], 0, _) => pair(model.order, (other, &values[1]), (one, &values[0])),
        (_, 0, _) => format!(
            "Values {all} keep the stack occupied without a break, so one of them must be at the \
             bottom throughout, but none can be both the first put and the last taken."
        ),
        _ => format!("No order of a {name} fits values {all} and the empty answers."),
    }
}

fn pair<V: Display>(
    order: Order,
    (early, first): (&Life, V),
    (late, second): (&Life, V),
) -> String {
    let inside = |life: &Life| match life.is_untaken() {
        true => "had not been taken",
        false => "was still inside",
    };
    match order {
        Order::Lifo => format!(
            "Value {second} was put on top of value {first}, but {first} was taken while {second} {}.",
            inside(late)
        ),
        Order::Fifo | Order::Any => format!(
            "Value {first} was put before value {second}, but {second} was taken while {first} {}.",
            inside(early)
        ),
    }
}

/// `1`, `1 and 2`, `1, 2 and 3`, or the first few and how many more.
fn list(values: &[impl Display]) -> String {
    let mut words: Vec<String> = values.iter().take(NAMED).map(ToString::to_string).collect();
    if values.len() > NAMED {
        words.push(format!("{} more", values.len() - NAMED));
    }
    match words.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => words.concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::super::validate;
    use super::*;

    /// The work of shrinking a failure in which `count` values are in the way of one answer, and
    /// the pending takes could have removed all but one of them.
    fn work(model: Model, count: i64) -> usize {
        let puts = (0..=count).map(|value| Access::put(0, value, 2 * value, 2 * value + 1));
        let pending = (1..count).map(|start| Access::pending(0, Call::Take, 3 * count + start));
        let answer = match model.order {
            Order::Lifo => Some(0),
            Order::Fifo => Some(count),
            Order::Any => None,
        };
        let last = Access::take(0, answer, 9 * count, 9 * count);
        let history = Vec::from_iter(puts.chain(pending).chain([last]));
        let lives = Lives::gather(model, &history, validate(&history).unwrap(), None);
        let case = lives.unwrap().case;
        let suspects = failure(&case, model.order, &mut Budget::full(&case)).unwrap();
        let mut budget = Budget::full(&case);
        let kept = shrink(&case, model.order, suspects, &mut budget);
        assert!(kept.len() > count as usize);
        Budget::full(&case).left() - budget.left()
    }

    #[test]
    fn shrinking_a_witness_that_needs_all_its_values_is_not_quadratic() {
        for model in [Model::STACK, Model::QUEUE, Model::POOL] {
            let (small, large) = (work(model, 500), work(model, 1500));
            assert!(large <= 3 * small, "{model}: {small} and then {large}");
        }
    }
}
