//! The trait for sequential models, and the search that decides a history of any of them.
//!
//! The two share a file because each refers to the other: the trait's default way to decide a
//! history is the search.

use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use super::shrink::shrink;
use crate::fast::InvalidHistory;
use crate::operation::Operation;
use crate::verdict::{Verdict, Witness};

/// How many bytes of states one search may visit. This bounds both its memory and its time.
const BUDGET_BYTES: usize = 256 << 20;

/// The bytes that a visited position costs besides its contents: its allocations and its table
/// entry.
const POSITION_OVERHEAD: usize = 128;

/// How an object behaves when calls `C` come one at a time.
///
/// ```
/// use dittoq_check::{Operation, Sequential, search};
///
/// /// Each call adds to a total, and returns the total before it.
/// struct Adder;
///
/// impl Sequential<u32> for Adder {
///     type Reply = u32;
///     type State = u32;
///
///     fn initial(&self) -> u32 {
///         0
///     }
///
///     fn apply(&self, total: &u32, amount: &u32) -> impl IntoIterator<Item = (u32, u32)> {
///         [(total + amount, *total)]
///     }
/// }
///
/// let lost_update = [Operation::returned(0, 5, 0, 1, 4), Operation::returned(1, 7, 0, 2, 3)];
/// assert!(search(&Adder, &lost_update).witness().is_some());
/// ```
pub trait Sequential<C: Clone> {
    /// What a call returns.
    type Reply: Clone + PartialEq;
    /// What the object remembers.
    type State: Clone + Eq + Hash;

    /// Returns the state before any call.
    fn initial(&self) -> Self::State;

    /// Returns every next state and reply that the call may lead to. Most objects have exactly one.
    fn apply(
        &self,
        state: &Self::State,
        call: &C,
    ) -> impl IntoIterator<Item = (Self::State, Self::Reply)>;

    /// Returns whether two operations that returned count as a single step if they overlap, as
    /// duplicate takes do.
    fn together(&self, _: &Operation<C, Self::Reply>, _: &Operation<C, Self::Reply>) -> bool {
        false
    }

    /// Adjusts which operations are left out when a witness is made smaller. `keep` has a flag for
    /// each operation of the history. This method must change the flags so that, if the history
    /// were correct, the operations that are kept would be correct too. By default every operation
    /// is kept.
    fn thin(&self, _history: &[Operation<C, Self::Reply>], keep: &mut [bool]) {
        keep.fill(true);
    }

    /// Decides a history. The default is [`search`], and a model that knows a faster way overrides
    /// it.
    fn decide(&self, history: &[Operation<C, Self::Reply>]) -> Verdict<C, Self::Reply>
    where
        Self: Sized,
    {
        search(self, history)
    }
}

/// Decides a history by trying every order that its intervals allow.
///
/// The cost can be exponential in the number of operations that overlap. After visiting 256 MiB
/// of states the search gives up, with [`Verdict::Undecided`].
pub fn search<C: Clone, M: Sequential<C>>(
    model: &M,
    history: &[Operation<C, M::Reply>],
) -> Verdict<C, M::Reply> {
    let backwards = |op: &Operation<_, _>| op.end().is_some_and(|end| end < op.start());
    if let Some(index) = history.iter().position(backwards) {
        return Verdict::Undecided(InvalidHistory::EndsBeforeStart { index }.to_string());
    }
    let mut history = history.to_vec();
    history.sort_by_key(Operation::start);
    match explore(model, &history, &mut { BUDGET_BYTES }) {
        SearchResult::Holds => Verdict::Holds,
        SearchResult::Fails { time } => {
            let thin = |history: &[_], keep: &mut [bool]| model.thin(history, keep);
            let fails = |history: &[_], budget: &mut usize| {
                matches!(explore(model, history, budget), SearchResult::Fails { .. })
            };
            let operations = shrink(&history, time, BUDGET_BYTES, thin, fails);
            let reason = "No order of these operations that respects their intervals gives the \
                          replies that they got.";
            Verdict::Violated(Witness::new(operations, reason.to_owned()))
        }
        SearchResult::OutOfBudget => Verdict::Undecided(format!(
            "the search visited {} MiB of states without an answer",
            BUDGET_BYTES >> 20
        )),
    }
}

enum SearchResult {
    /// Some order fits the model.
    Holds,
    /// No order accounts for all of the operations that had ended by `time`.
    Fails {
        time: i64,
    },
    OutOfBudget,
}

/// A point in the search: every operation before `next` has taken effect, except the `open` ones.
#[derive(PartialEq, Eq, Hash)]
struct Position<S> {
    next: usize,
    open: Vec<usize>,
    state: S,
}

/// Searches depth first, never visiting a position twice. `history` is sorted by start.
fn explore<C: Clone, M: Sequential<C>>(
    model: &M,
    history: &[Operation<C, M::Reply>],
    budget: &mut usize,
) -> SearchResult {
    let deadline = |open: &[usize]| open.iter().filter_map(|&index| history[index].end()).min();
    // This builds a position, and opens every operation that no open operation precedes. The open
    // ones are those that may take effect next.
    let position = |mut next: usize, mut open: Vec<usize>, state| {
        let mut due = deadline(&open);
        while let Some(op) = history.get(next)
            && due.is_none_or(|due| op.start() <= due)
        {
            due = due.into_iter().chain(op.end()).min();
            open.push(next);
            next += 1;
        }
        Rc::new(Position { next, open, state })
    };

    let mut furthest = i64::MIN;
    let mut visited = HashSet::new();
    let mut frontier = vec![position(0, Vec::new(), model.initial())];
    while let Some(current) = frontier.pop() {
        let Some(due) = deadline(&current.open) else {
            return SearchResult::Holds;
        };
        furthest = furthest.max(due);
        // The operation that ends first is pushed last, so that it is tried first.
        let mut choices = current.open.clone();
        choices.sort_by_key(|&index| std::cmp::Reverse(history[index].end().unwrap_or(i64::MAX)));
        for chosen in choices {
            let op = &history[chosen];
            let is_same_step = |other: &Operation<_, _>| {
                op.end().is_some() && other.end().is_some() && model.together(op, other)
            };
            for (state, reply) in model.apply(&current.state, op.call()) {
                let Some(left) = budget.checked_sub(size_in_bytes(&state) + 8 * current.open.len())
                else {
                    return SearchResult::OutOfBudget;
                };
                *budget = left;
                if op.reply().is_some_and(|recorded| *recorded != reply) {
                    continue;
                }
                let mut open = current.open.clone();
                open.retain(|&other| other != chosen && !is_same_step(&history[other]));
                let successor = position(current.next, open, state);
                if visited.insert(Rc::clone(&successor)) {
                    *budget = budget.saturating_sub(POSITION_OVERHEAD);
                    frontier.push(successor);
                }
            }
        }
    }
    SearchResult::Fails { time: furthest }
}

/// Estimates the size of a state, including its heap, by counting the bytes that it feeds to a
/// hasher.
fn size_in_bytes(state: &impl Hash) -> usize {
    struct ByteCounter(usize);

    impl Hasher for ByteCounter {
        fn write(&mut self, bytes: &[u8]) {
            self.0 += bytes.len();
        }

        fn finish(&self) -> u64 {
            self.0 as u64
        }
    }

    let mut counter = ByteCounter(size_of_val(state));
    state.hash(&mut counter);
    counter.0
}
