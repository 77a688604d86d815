//! The O(n log n) checkers for queues, stacks and pools.
//!
//! 1. `lives` gathers each value's operations into a life: one put and one take. Duplicate takes
//!    must share an instant, so they become one take from their latest start to their earliest
//!    end. That reduces multiplicity to the exact case.
//! 2. `case` decides the lives, with `empty`, `queue` and `stack`. `pending` chooses what the
//!    takes that never returned have removed.
//! 3. `witness` shrinks a failure and puts it into words.
//!
//! All of it rests on one fact: a correct history stays correct when every operation on some
//! values, and any empty answers, are left out.

mod case;
mod clock;
mod empty;
mod lives;
mod pending;
mod queue;
mod stack;
mod trees;
mod witness;

use std::fmt::{self, Display};
use std::hash::Hash;

use case::{Budget, Outcome};
use lives::Lives;
pub(crate) use lives::validate;

use crate::{Access, Call, Model, Verdict};

/// Why a list of operations is no history. Indices count from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InvalidHistory {
    /// An operation ends before it starts.
    EndsBeforeStart {
        /// The operation.
        index: usize,
    },
    /// Two operations put the same value.
    PutTwice {
        /// The earlier in the list.
        first: usize,
        /// The later in the list.
        second: usize,
    },
}

impl Display for InvalidHistory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::EndsBeforeStart { index } => write!(f, "operation {index} ends before it starts"),
            Self::PutTwice { first, second } => {
                write!(f, "operations {first} and {second} put the same value")
            }
        }
    }
}

impl std::error::Error for InvalidHistory {}

/// Decides a history of a queue, a stack or a pool, given in any order.
///
/// It takes O(n log n), with one exception. Where a stack's pending takes could have removed any
/// of several values, a bounded search chooses among them, and may end [`Verdict::Undecided`].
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
/// If a value is put twice, or an operation ends before it starts.
pub fn check<V: Clone + Eq + Hash + Display>(
    model: Model,
    history: &[Access<V>],
) -> Result<Verdict<Call<V>, Option<V>>, InvalidHistory> {
    check_until(model, history, None)
}

/// Like [`check`], for a history that may lack operations that start at `horizon` or later.
pub(crate) fn check_until<V: Clone + Eq + Hash + Display>(
    model: Model,
    history: &[Access<V>],
    horizon: Option<i64>,
) -> Result<Verdict<Call<V>, Option<V>>, InvalidHistory> {
    let puts = validate(history)?;
    let lives = match Lives::gather(model, history, puts, horizon) {
        Ok(lives) => lives,
        Err(witness) => return Ok(Verdict::Violated(witness)),
    };
    let budget = &mut Budget::full(&lives.case);
    Ok(match lives.case.decide(model.order, budget) {
        Outcome::Holds => Verdict::Holds,
        Outcome::Fails(suspects) => {
            Verdict::Violated(witness::explain(model, history, &lives, suspects))
        }
        Outcome::Undecided => Verdict::Undecided(format!(
            "the search for what {} pending takes removed reached its limit",
            lives.case.pending.len()
        )),
    })
}
