//! Checking a history as it grows, and forgetting what can no longer matter.
//!
//! Forgetting never causes a false violation, because a correct history stays correct when all
//! operations on some values are left out. For a queue or a pool it hides no violation either,
//! because a value is forgotten only once it has been checked against everything that overlaps it.
//! For a stack, the checker also keeps the values that constrain when a value that is still inside
//! was put. It does not keep the values that constrain those in turn, so it can miss a violation
//! that depends on them.

mod forgotten;
mod groups;
mod overtaking;

use std::mem;

use forgotten::ForgottenValues;
use groups::{Op, by_value};

use crate::fast::check_until;
use crate::model::{Model, Order};
use crate::operation::{Access, Call};
use crate::verdict::Verdict;

/// Checks an endless history of a queue, a stack or a pool. Its memory grows with the number of
/// values inside, and not with the length of the history.
///
/// ```
/// use dittoq_check::{Access, Model, Online};
///
/// let mut online = Online::new(Model::QUEUE);
/// online.record(Access::put(0, 1, 0, 1));
/// online.record(Access::put(0, 2, 2, 3));
/// online.record(Access::take(1, Some(2), 5, 6));
/// // A take that started at 4 is still in flight, and may yet return 1.
/// assert!(online.advance(4).holds());
/// online.record(Access::take(2, None, 4, 7));
/// assert!(online.advance(8).witness().is_some());
/// ```
#[derive(Clone, Debug)]
pub struct Online {
    model: Model,
    allows_unrecorded_puts: bool,
    most_overtakers: Option<usize>,
    /// The operations that the next check will look at.
    held: Vec<Op>,
    inside: usize,
    forgotten_values: ForgottenValues,
    forgotten_operations: u64,
    checked: u64,
    ignored: u64,
    /// Any verdict other than `Holds` is final.
    verdict: Verdict<Call<u64>, Option<u64>>,
}

impl Online {
    /// Creates a checker that expects every put to be recorded.
    pub fn new(model: Model) -> Self {
        Self {
            model,
            allows_unrecorded_puts: false,
            most_overtakers: None,
            held: Vec::new(),
            inside: 0,
            forgotten_values: ForgottenValues::default(),
            forgotten_operations: 0,
            checked: 0,
            ignored: 0,
            verdict: Verdict::Holds,
        }
    }

    /// Allows puts to go unrecorded from now on. The takes of their values are ignored. Every take
    /// of a value whose put *is* recorded must still be recorded.
    pub fn allow_unrecorded_puts(&mut self) {
        self.allows_unrecorded_puts = true;
    }

    /// Adds the rule that at most `most` values may be put after any value and taken before it. In
    /// a pool, this reveals a lost value without waiting for a take to find the pool empty.
    pub fn limit_overtaking(&mut self, most: usize) {
        self.most_overtakers = Some(most);
    }

    /// Adds an operation that has returned. Operations may be added in any order. A pending
    /// operation is ignored: to account for it, pass [`advance`](Self::advance) a horizon no later
    /// than its start.
    pub fn record(&mut self, operation: Access<u64>) {
        if operation.end().is_some() && self.verdict.holds() {
            self.held.push(operation);
        }
    }

    /// Returns how many values had been put and not yet taken at the last check.
    pub fn inside(&self) -> usize {
        self.inside
    }

    /// Returns how many operations are held for the next check.
    pub fn held(&self) -> usize {
        self.held.len()
    }

    /// Returns how many operations have been checked.
    pub fn checked(&self) -> u64 {
        self.checked
    }

    /// Returns how many takes were ignored because the put of their value was not recorded.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Checks the operations that are held. Every operation that starts before `horizon` must have
    /// been recorded. Once the history is violated, it stays violated. A value that is put twice,
    /// or an operation that ends before it starts, makes the verdict permanently undecided.
    pub fn advance(&mut self, horizon: i64) -> Verdict<Call<u64>, Option<u64>> {
        if self.verdict.holds() {
            self.verdict = self.check(horizon);
        }
        self.verdict.clone()
    }

    fn check(&mut self, horizon: i64) -> Verdict<Call<u64>, Option<u64>> {
        let mut held = mem::take(&mut self.held);
        held.sort_by_key(|op| (op.value().copied(), !op.is_put()));
        let mut history = Vec::with_capacity(held.len());
        for group in by_value(&held) {
            match group[0].value() {
                Some(&value) if !group[0].is_put() => {
                    // This value has takes but no put. Until one of the takes has ended before the
                    // horizon, the put may still be recorded.
                    match group.iter().find(|take| take.end() < Some(horizon)) {
                        None => self.held.extend_from_slice(group),
                        Some(take) if self.forgotten_values.contains(value) => {
                            return Verdict::Violated(
                                self.forgotten_values.witness_of_repeat(take, value),
                            );
                        }
                        Some(_) if self.allows_unrecorded_puts => {
                            self.ignored += group.len() as u64
                        }
                        Some(_) => history.extend_from_slice(group),
                    }
                }
                _ => history.extend_from_slice(group),
            }
        }
        drop(held);
        self.checked = self
            .checked
            .max(self.forgotten_operations + history.len() as u64);
        let verdict = check_until(self.model, &history, Some(horizon))
            .unwrap_or_else(|invalid| Verdict::Undecided(invalid.to_string()));
        if !verdict.holds() {
            return verdict;
        }
        let overtaken = |most| overtaking::find_violation(most, &history, horizon);
        if let Some(witness) = self.most_overtakers.and_then(overtaken) {
            return Verdict::Violated(witness);
        }
        self.forget(&history, horizon);
        verdict
    }

    /// Keeps only the operations that a later operation could still conflict with, and forgets the
    /// rest.
    fn forget(&mut self, history: &[Op], horizon: i64) {
        // A value is finished once it has been taken, and all its operations ended before any
        // operation that reaches the horizon began.
        let beyond_horizon = history.iter().filter(|op| op.end() >= Some(horizon));
        let finished_before = beyond_horizon.map(Op::start).fold(horizon, i64::min);
        let is_finished = |group: &[Op]| {
            group.iter().any(|op| !op.is_put())
                && group.iter().all(|op| op.end() < Some(finished_before))
        };
        // This list has the ends of the puts of the *live* values, which are those that are not
        // finished.
        let mut live_put_ends = Vec::new();
        let is_stack = self.model.order == Order::Lifo;
        if is_stack || self.most_overtakers.is_some() {
            let live = by_value(history).filter(|group| group[0].is_put() && !is_finished(group));
            live_put_ends.extend(live.map(|group| group[0].end()));
            live_put_ends.sort_unstable();
        }
        let is_inside_at_a_live_put = |group: &[Op]| {
            let next = live_put_ends.partition_point(|&put_end| put_end < group[0].end());
            let leaves = group.iter().map(Op::start).max();
            live_put_ends
                .get(next)
                .is_some_and(|&put_end| put_end < leaves)
        };

        let may_have_overtaken = |group: &[Op]| {
            let is_later = |&oldest| group[0].is_put() && oldest < Some(group[0].start());
            self.most_overtakers.is_some() && live_put_ends.first().is_some_and(is_later)
        };
        let matters: Vec<bool> = by_value(history)
            .map(|group| {
                !is_finished(group)
                    || (is_stack && is_inside_at_a_live_put(group))
                    || may_have_overtaken(group)
            })
            .collect();

        self.inside = 0;
        for (group, matters) in by_value(history).zip(matters) {
            self.inside += usize::from(group.iter().all(Op::is_put));
            if matters {
                self.held.extend_from_slice(group);
                continue;
            }
            self.forgotten_operations += group.len() as u64;
            if let Some(&value) = group[0].value() {
                self.forgotten_values.insert(value, group);
            }
        }
        self.forgotten_values.compact();
    }
}
