//! Shrinks a history that fails the search to a witness.

use crate::operation::Operation;

/// Shrinks `history`, in which no order gets past `time`, for as long as `budget` lasts.
///
/// `thin` is the model's [`thin`](super::Sequential::thin). `fails` searches a history, subtracts
/// its work from the budget, and returns true only if the history is sure to fail.
pub(super) fn shrink<C: Clone, R: Clone>(
    history: &[Operation<C, R>],
    time: i64,
    mut budget: usize,
    thin: impl Fn(&[Operation<C, R>], &mut [bool]),
    fails: impl Fn(&[Operation<C, R>], &mut usize) -> bool,
) -> Vec<Operation<C, R>> {
    // An operation that started after `time` had no part in the failure, so it is dropped. One that
    // had not ended by then may have depended on a dropped operation, so it is made pending.
    let mut kept: Vec<_> = history
        .iter()
        .take_while(|op| op.start() <= time)
        .map(|op| match op.end() {
            Some(end) if end <= time => op.clone(),
            _ => Operation::pending(op.process(), op.call().clone(), op.start()),
        })
        .collect();

    if !fails(&kept, &mut budget) {
        // The failure depended on one of the replies that were just dropped.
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
            thin(&kept, &mut keep);
            let fewer: Vec<_> = (kept.iter().zip(keep))
                .filter(|(_, keep)| *keep)
                .map(|(op, _)| op.clone())
                .collect();
            if fewer.len() < kept.len() && fails(&fewer, &mut budget) {
                kept = fewer;
            } else {
                from += chunk;
            }
        }
        // Dropping one operation can make others unnecessary, so a chunk size is repeated until it
        // removes nothing.
        if kept.len() == before {
            chunk /= 2;
        }
    }
    kept
}
