//! Checking a history as it grows, and forgetting what can no longer matter.
//!
//! Forgetting is always safe, as a correct history stays correct without all operations on some
//! values. For a queue or a pool nothing is lost by it either: a value goes only once it has been
//! checked against everything that overlaps it. A stack also keeps the values that bound where a
//! value still inside was put, but not the values that bound those in turn.

mod overtaking;

use std::collections::VecDeque;
use std::mem;
use std::ops::RangeInclusive;

use crate::fast::check_until;
use crate::model::Order;
use crate::{Access, Call, Model, Verdict, Witness};

/// How many forgotten operations are kept all the same, for the witness of a late repeat.
const RECENT: usize = 1 << 14;

/// How many runs of consecutive forgotten values are remembered.
const RUNS: usize = 1 << 12;

type Op = Access<u64>;

/// Checks an endless history of a queue, a stack or a pool. Its memory follows the number of
/// values inside, not the length of the history.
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
    partial: bool,
    most_overtakers: Option<usize>,
    held: Vec<Op>,
    inside: usize,
    recent: VecDeque<Op>,
    /// Values that were put, taken and forgotten, in rising order.
    finished: Vec<RangeInclusive<u64>>,
    forgotten: u64,
    checked: u64,
    ignored: u64,
    /// Anything but `Holds` is final.
    verdict: Verdict<Call<u64>, Option<u64>>,
}

impl Online {
    /// A checker that will be told of every put.
    pub fn new(model: Model) -> Self {
        Self {
            model,
            partial: false,
            most_overtakers: None,
            held: Vec::new(),
            inside: 0,
            recent: VecDeque::new(),
            finished: Vec::new(),
            forgotten: 0,
            checked: 0,
            ignored: 0,
            verdict: Verdict::Holds,
        }
    }

    /// From now on some puts may go unrecorded, and the takes of their values are ignored. Every
    /// take of a value whose put *is* recorded must still be recorded.
    pub fn allow_unrecorded_puts(&mut self) {
        self.partial = true;
    }

    /// Also requires that at most this many values are put after any value and taken before it. In
    /// a pool, that shows a lost value without waiting for an empty answer.
    pub fn limit_overtaking(&mut self, most: usize) {
        self.most_overtakers = Some(most);
    }

    /// Adds an operation that has returned, in any order. One that is pending is ignored: keep
    /// the horizon at its start instead.
    pub fn record(&mut self, operation: Access<u64>) {
        if operation.end().is_some() && self.verdict.holds() {
            self.held.push(operation);
        }
    }

    /// How many values were put and not yet taken, as of the last check.
    pub fn inside(&self) -> usize {
        self.inside
    }

    /// How many operations are held for the next check.
    pub fn held(&self) -> usize {
        self.held.len()
    }

    /// How many operations have been checked.
    pub fn checked(&self) -> u64 {
        self.checked
    }

    /// How many operations were left out for want of their put.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Checks what is held, given that every operation which starts before `horizon` has been
    /// recorded. Once the history is violated, it stays so. A value that is put twice, or an
    /// operation that ends before it starts, leaves it undecided for good.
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
                    // Until one of the takes has ended, the put may be yet to come.
                    match group.iter().find(|take| take.end() < Some(horizon)) {
                        None => self.held.extend_from_slice(group),
                        Some(take) if self.has_finished(value) => return self.repeat(take, value),
                        Some(_) if self.partial => self.ignored += group.len() as u64,
                        Some(_) => history.extend_from_slice(group),
                    }
                }
                _ => history.extend_from_slice(group),
            }
        }
        drop(held);
        self.checked = self.checked.max(self.forgotten + history.len() as u64);
        let verdict = check_until(self.model, &history, Some(horizon))
            .unwrap_or_else(|invalid| Verdict::Undecided(invalid.to_string()));
        if !verdict.holds() {
            return verdict;
        }
        let overtaken = |most| overtaking::beyond(most, &history, horizon);
        if let Some(witness) = self.most_overtakers.and_then(overtaken) {
            return Verdict::Violated(witness);
        }
        self.forget(&history, horizon);
        verdict
    }

    /// Goes on holding only what a later operation could still be judged against.
    fn forget(&mut self, history: &[Op], horizon: i64) {
        let open = history.iter().filter(|op| op.end() >= Some(horizon));
        let settled = open.map(Op::start).fold(horizon, i64::min);
        let is_over = |group: &[Op]| {
            group.iter().any(|op| !op.is_put()) && group.iter().all(|op| op.end() < Some(settled))
        };
        let mut entries = Vec::new();
        let is_stack = self.model.order == Order::Lifo;
        if is_stack || self.most_overtakers.is_some() {
            let live = by_value(history).filter(|group| group[0].is_put() && !is_over(group));
            entries.extend(live.map(|group| group[0].end()));
            entries.sort_unstable();
        }
        let spans_an_entry = |group: &[Op]| {
            let next = entries.partition_point(|&entry| entry < group[0].end());
            let leaves = group.iter().map(Op::start).max();
            entries.get(next).is_some_and(|&entry| entry < leaves)
        };

        let overtook = |group: &[Op]| {
            let is_later = |&oldest| group[0].is_put() && oldest < Some(group[0].start());
            self.most_overtakers.is_some() && entries.first().is_some_and(is_later)
        };
        let matters: Vec<bool> = by_value(history)
            .map(|group| !is_over(group) || (is_stack && spans_an_entry(group)) || overtook(group))
            .collect();

        self.inside = 0;
        for (group, matters) in by_value(history).zip(matters) {
            self.inside += usize::from(group.iter().all(Op::is_put));
            if matters {
                self.held.extend_from_slice(group);
                continue;
            }
            self.forgotten += group.len() as u64;
            if let Some(&value) = group[0].value() {
                self.remember(value, group);
            }
        }
        self.finished.sort_by_key(|run| *run.start());
        self.finished.dedup_by(|next, run| join(run, next));
        self.finished
            .drain(..self.finished.len().saturating_sub(RUNS));
    }

    fn remember(&mut self, value: u64, group: &[Op]) {
        let run = value..=value;
        if !self
            .finished
            .last_mut()
            .is_some_and(|last| join(last, &run))
        {
            self.finished.push(run);
        }
        // The put and one take tell the story.
        if self.recent.len() >= RECENT {
            self.recent.drain(..2);
        }
        self.recent.extend(group[..2].iter().cloned());
    }

    fn has_finished(&self, value: u64) -> bool {
        let run = self.finished.partition_point(|run| *run.end() < value);
        self.finished
            .get(run)
            .is_some_and(|run| run.contains(&value))
    }

    fn repeat(&self, take: &Op, value: u64) -> Verdict<Call<u64>, Option<u64>> {
        let earlier = self.recent.iter().filter(|op| op.value() == Some(&value));
        let operations: Vec<Op> = earlier.chain([take]).cloned().collect();
        let how = match operations.len() {
            1 => "again, long after its put and its first take were checked and forgotten",
            _ => "twice, and one take had returned before the other began",
        };
        Verdict::Violated(Witness::new(
            operations,
            format!("Value {value} was taken {how}."),
        ))
    }
}

/// Each value's operations, and each empty answer by itself, from a list sorted by value.
fn by_value(operations: &[Op]) -> impl Iterator<Item = &[Op]> {
    operations.chunk_by(|one, other| one.value().is_some() && one.value() == other.value())
}

/// Extends a run by the next, if that follows it directly.
fn join(run: &mut RangeInclusive<u64>, next: &RangeInclusive<u64>) -> bool {
    let follows = run.end().checked_add(1) == Some(*next.start());
    if follows {
        *run = *run.start()..=*next.end();
    }
    follows
}
