//! Cuts a history that fails the search down to a witness.

use super::{BUDGET, Found, Sequential, explore};
use crate::Operation;

/// Shrinks `history`, in which no order gets past `time`, for as long as one more budget lasts.
pub(super) fn shrink<C: Clone, M: Sequential<C>>(
    model: &M,
    history: &[Operation<C, M::Reply>],
    time: i64,
) -> Vec<Operation<C, M::Reply>> {
    // What started after the dead end had no part in it. What had not ended by then may have
    // depended on something that started later, so its reply must go as well.
    let mut kept: Vec<_> = history
        .iter()
        .take_while(|op| op.start() <= time)
        .map(|op| match op.end() {
            Some(end) if end <= time => op.clone(),
            _ => Operation::pending(op.process(), op.call().clone(), op.start()),
        })
        .collect();

    let mut budget = BUDGET;
    if !fails(model, &kept, &mut budget) {
        // One of the replies that went was needed after all.
        kept = history.to_vec();
    }
    let mut chunk = kept.len().div_ceil(2);
    while chunk > 0 && budget > 0 {
        let before = kept.len();
        let mut from = 0;
        while from < kept.len() && budget > 0 {
            budget = budget.saturating_sub(size_of_val(&kept[..]));
            let mut keep = vec![true; kept.len()];
            keep[from..kept.len().min(from + chunk)].fill(false);
            model.thin(&kept, &mut keep);
            let fewer: Vec<_> = (kept.iter().zip(keep))
                .filter(|(_, keep)| *keep)
                .map(|(op, _)| op.clone())
                .collect();
            if fewer.len() < kept.len() && fails(model, &fewer, &mut budget) {
                kept = fewer;
            } else {
                from += chunk;
            }
        }
        // Dropping one operation can free others, so a size is repeated until it gains nothing.
        if kept.len() == before {
            chunk /= 2;
        }
    }
    kept
}

fn fails<C: Clone, M: Sequential<C>>(
    model: &M,
    history: &[Operation<C, M::Reply>],
    budget: &mut usize,
) -> bool {
    matches!(explore(model, history, budget), Found::DeadEnd { .. })
}
