//! Shrinks a failure until every part of it is needed, and puts it into words.

use std::fmt::Display;

use super::case::{Budget, Case, Life, Outcome, Suspects};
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
    let pending = &lives.pending[..relevant_pending(&case)];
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
    budget.spend(case.lives.len() + case.empties.len() + case.pending.len())?;
    match case.decide(order, budget) {
        Outcome::Fails(suspects) => Some(suspects),
        Outcome::Holds | Outcome::Undecided => None,
    }
}

/// Drops ever smaller chunks of the suspects, for as long as the rest fail and the budget lasts.
fn shrink(case: &Case, order: Order, mut suspects: Suspects, budget: &mut Budget) -> Suspects {
    let mut chunk = suspects.len();
    while chunk > 1 {
        chunk = chunk.min(suspects.len()).div_ceil(2);
        let mut from = 0;
        while from < suspects.len() && budget.spend(0).is_some() {
            let mut fewer = suspects.clone();
            let mut places = 0..;
            let mut keep = |_: &usize| {
                places
                    .next()
                    .is_some_and(|it| it < from || it >= from + chunk)
            };
            fewer.lives.retain(&mut keep);
            fewer.empties.retain(&mut keep);
            match failure(&case.select(&fewer), order, budget) {
                // A checker that names fewer still has upset the order, so this size starts over.
                Some(inner) if inner.len() < fewer.len() => {
                    suspects = fewer.narrow(&inner);
                    from = 0;
                }
                Some(_) => suspects = fewer,
                None => from += chunk,
            }
        }
    }
    suspects
}

/// How many of the pending takes began soon enough to have removed a value that was in the way.
fn relevant_pending(case: &Case) -> usize {
    if !case.lives.iter().any(Life::is_untaken) {
        return 0;
    }
    let takes = case
        .lives
        .iter()
        .filter(|life| !life.is_untaken())
        .map(|life| &life.take);
    let last_end = takes.chain(&case.empties).map(|take| take.end).max();
    case.pending
        .partition_point(|&start| Some(start) <= last_end)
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
