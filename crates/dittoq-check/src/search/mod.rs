//! The exhaustive search over orders, for any sequential model.

mod shrink;
mod snapshot;

use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

pub use snapshot::{SnapshotCall, SnapshotModel};

use crate::{Operation, Verdict, Witness};

/// The bytes of states that one search may visit, which bounds both its memory and its time.
const BUDGET: usize = 256 << 20;

/// What a visited position costs beside its contents: its allocations and its table entry.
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

    /// The state before any call.
    fn initial(&self) -> Self::State;

    /// Every next state and reply that the call may lead to. Most objects have exactly one.
    fn apply(
        &self,
        state: &Self::State,
        call: &C,
    ) -> impl IntoIterator<Item = (Self::State, Self::Reply)>;

    /// Whether two operations that returned are one step if they overlap, as duplicate takes are.
    fn together(&self, _: &Operation<C, Self::Reply>, _: &Operation<C, Self::Reply>) -> bool {
        false
    }

    /// Corrects a proposal to leave operations out of a witness, so that what is kept of any
    /// correct history is still correct. By default nothing may be left out.
    fn thin(&self, _history: &[Operation<C, Self::Reply>], keep: &mut [bool]) {
        keep.fill(true);
    }

    /// Decides a history: by [`search`], unless the model knows a faster way.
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
        return Verdict::Undecided(crate::InvalidHistory::EndsBeforeStart { index }.to_string());
    }
    let mut history = history.to_vec();
    history.sort_by_key(Operation::start);
    match explore(model, &history, &mut { BUDGET }) {
        Found::Order => Verdict::Holds,
        Found::DeadEnd { time } => {
            let operations = shrink::shrink(model, &history, time);
            let reason = "No order of these operations that respects their intervals gives the \
                          replies that they got.";
            Verdict::Violated(Witness::new(operations, reason.to_owned()))
        }
        Found::Nothing => Verdict::Undecided(format!(
            "the search visited {} MiB of states without an answer",
            BUDGET >> 20
        )),
    }
}

enum Found {
    Order,
    /// No order accounts for all of the operations that had ended by `time`.
    DeadEnd {
        time: i64,
    },
    /// The budget ran out.
    Nothing,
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
) -> Found {
    let deadline = |open: &[usize]| open.iter().filter_map(|&index| history[index].end()).min();
    // Opens every operation that no open one precedes: those may take effect next.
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
    while let Some(here) = frontier.pop() {
        let Some(due) = deadline(&here.open) else {
            return Found::Order;
        };
        furthest = furthest.max(due);
        // The most urgent operation is pushed last, to be tried first.
        let mut choices = here.open.clone();
        choices.sort_by_key(|&index| std::cmp::Reverse(history[index].end().unwrap_or(i64::MAX)));
        for chosen in choices {
            let op = &history[chosen];
            let joins = |other: &Operation<_, _>| {
                op.end().is_some() && other.end().is_some() && model.together(op, other)
            };
            for (state, reply) in model.apply(&here.state, op.call()) {
                let Some(left) = budget.checked_sub(weight(&state) + 8 * here.open.len()) else {
                    return Found::Nothing;
                };
                *budget = left;
                if op.reply().is_some_and(|recorded| *recorded != reply) {
                    continue;
                }
                let mut open = here.open.clone();
                open.retain(|&other| other != chosen && !joins(&history[other]));
                let there = position(here.next, open, state);
                if visited.insert(Rc::clone(&there)) {
                    *budget = budget.saturating_sub(POSITION_OVERHEAD);
                    frontier.push(there);
                }
            }
        }
    }
    Found::DeadEnd { time: furthest }
}

/// The size of a state, heap included, as the bytes that it feeds to a hasher.
fn weight(state: &impl Hash) -> usize {
    struct Scale(usize);

    impl Hasher for Scale {
        fn write(&mut self, bytes: &[u8]) {
            self.0 += bytes.len();
        }

        fn finish(&self) -> u64 {
            self.0 as u64
        }
    }

    let mut scale = Scale(size_of_val(state));
    state.hash(&mut scale);
    scale.0
}
