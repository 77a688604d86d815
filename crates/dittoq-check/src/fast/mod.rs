//! The O(n log n) checkers for queues, stacks and pools.
//!
//! 1. `validate` checks that the operations form a history, and indexes the puts by value.
//! 2. `reduction` turns the operations on each value into one put and one take. Duplicate takes
//!    must take effect at the same instant, so they become one take from their latest start to
//!    their earliest end. That reduces multiplicity to the exact case.
//! 3. `decide` checks the reduced history. `pending` chooses what the takes that never returned
//!    have removed, and `complete` checks each such choice with `empty`, `queue` and `stack`.
//! 4. `witness` turns a failure into a witness: `shrink` makes it small, and `reason` describes it.
//!
//! All of this rests on one fact: a correct history stays correct if every operation on some of its
//! values is left out, along with any *empty takes*, which are takes that found no value.

mod budget;
mod complete;
mod decide;
mod empty;
mod pending;
mod queue;
mod reason;
mod reduced;
mod reduction;
mod shrink;
mod stack;
mod time_map;
mod trees;
mod validate;
mod witness;

use std::fmt::Display;
use std::hash::Hash;

use budget::Budget;
use decide::decide;
use reduced::Outcome;
use reduction::Reduction;
pub use validate::InvalidHistory;
pub(crate) use validate::validate;

use crate::model::Model;
use crate::operation::{Access, Call};
use crate::verdict::Verdict;

/// Decides a history of a queue, a stack or a pool, given in any order.
///
/// The check takes O(n log n), with one exception. If a stack's pending takes could have removed
/// any of several values, a bounded search chooses among them, and the result may be
/// [`Verdict::Undecided`].
///
/// ```
/// use dittoq_check::{Access, Model, check};
///
/// let history = [
///     Access::put(0, 7, 1, 2),
///     Access::take(1, Some(7), 3, 6),
///     Access::take(2, Some(7), 4, 5),
/// ];
/// assert!(check(Model::QUEUE, &history)?.holds());
/// assert!(check(Model::QUEUE.exact(), &history)?.witness().is_some());
/// # Ok::<(), dittoq_check::InvalidHistory>(())
/// ```
///
/// # Errors
///
/// Fails if a value is put twice, or if an operation ends before it starts.
pub fn check<V: Clone + Eq + Hash + Display>(
    model: Model,
    history: &[Access<V>],
) -> Result<Verdict<Call<V>, Option<V>>, InvalidHistory> {
    check_until(model, history, None)
}

/// Does the same as [`check`], for a history that may lack operations that start at `horizon` or
/// later.
pub(crate) fn check_until<V: Clone + Eq + Hash + Display>(
    model: Model,
    history: &[Access<V>],
    horizon: Option<i64>,
) -> Result<Verdict<Call<V>, Option<V>>, InvalidHistory> {
    let puts = validate(history)?;
    let reduction = match Reduction::new(model, history, puts, horizon) {
        Ok(reduction) => reduction,
        Err(witness) => return Ok(Verdict::Violated(witness)),
    };
    let budget = &mut Budget::full(&reduction.reduced);
    Ok(match decide(&reduction.reduced, model.order, budget) {
        Outcome::Holds => Verdict::Holds,
        Outcome::Fails(subset) => {
            Verdict::Violated(witness::build(model, history, &reduction, subset))
        }
        Outcome::Undecided => Verdict::Undecided(format!(
            "the search for what {} pending takes removed reached its limit",
            reduction.reduced.pending.len()
        )),
    })
}
