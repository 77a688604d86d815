//! Shrinks a failing subset until every part of it is needed.
//!
//! Showing that each of n parts is needed takes n checks of all the parts. So shrinking stops once
//! it has made no progress for a while, and a large witness may keep parts that it does not need.

use super::budget::Budget;
use super::decide::decide;
use super::reduced::{Outcome, ReducedHistory, Subset};
use crate::model::Order;

/// Returns a subset that fails, or `None` if the history holds or the budget runs out.
pub(super) fn failing_subset(
    reduced: &ReducedHistory,
    order: Order,
    budget: &mut Budget,
) -> Option<Subset> {
    budget.spend(reduced.values.len() + reduced.empty_takes.len())?;
    match decide(reduced, order, budget) {
        Outcome::Fails(subset) => Some(subset),
        Outcome::Holds | Outcome::Undecided => None,
    }
}

/// Removes ever smaller chunks of `subset`, for as long as the rest still fails and the budget
/// lasts.
pub(super) fn shrink(
    reduced: &ReducedHistory,
    order: Order,
    mut subset: Subset,
    budget: &mut Budget,
) -> Subset {
    let mut limit = Budget::without_progress(&subset);
    let mut chunk = subset.len();
    while chunk > 1 {
        chunk = chunk.min(subset.len()).div_ceil(2);
        let mut from = 0;
        while from < subset.len() && !budget.is_spent() && !limit.is_spent() {
            let mut fewer = subset.clone();
            let mut positions = 0..;
            let mut keep = |_: &usize| {
                positions
                    .next()
                    .is_some_and(|it| it < from || it >= from + chunk)
            };
            fewer.values.retain(&mut keep);
            fewer.empty_takes.retain(&mut keep);
            let part = reduced.select(&fewer);
            let found = budget.lend(&mut limit, |it| failing_subset(&part, order, it));
            let Some(inner) = found else {
                from += chunk;
                continue;
            };
            // If the checker has named an even smaller subset, the positions have changed, so this
            // chunk size starts over.
            if inner.len() < fewer.len() {
                (fewer, from) = (fewer.compose(&inner), 0);
            }
            limit = Budget::without_progress(&fewer);
            subset = fewer;
        }
    }
    subset
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fast::reduction::Reduction;
    use crate::fast::validate::validate;
    use crate::model::Model;
    use crate::operation::{Access, Call};

    /// Returns the work of shrinking a violation in which `count` values contradict one take, and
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
        let reduction = Reduction::new(model, &history, validate(&history).unwrap(), None);
        let reduced = reduction.unwrap().reduced;
        let subset = failing_subset(&reduced, model.order, &mut Budget::full(&reduced)).unwrap();
        let mut budget = Budget::full(&reduced);
        let kept = shrink(&reduced, model.order, subset, &mut budget);
        assert!(kept.len() > count as usize);
        Budget::full(&reduced).0 - budget.0
    }

    #[test]
    fn shrinking_a_witness_that_needs_all_its_values_is_not_quadratic() {
        for model in [Model::STACK, Model::QUEUE, Model::POOL] {
            let (small, large) = (work(model, 500), work(model, 1500));
            assert!(large <= 3 * small, "{model}: {small} and then {large}");
        }
    }
}
