//! A part of the history that can be checked by itself.
//!
//! A subhistory accepts puts that start after it has begun, and it must be given every take of
//! those tasks. It has one online checker for each strategy that its events come from.

use std::time::{Duration, Instant};

use dittoq_check::{Access, Model, Online};

use super::contract::Contract;
use super::event_log::Event;
use super::fast_path::UnseenIds;
use super::verdict::{Counts, Violation};

/// How many operations may be held before puts are skipped. Takes are accepted up to twice this
/// number.
const MAX_HELD: usize = 1 << 16;

/// The longest time that new operations wait for enough others to make a check worthwhile.
const MAX_CHECK_DELAY: Duration = Duration::from_millis(250);

pub(super) struct Subhistory {
    /// Puts that started before this time are left out.
    start: i64,
    /// The puts of these ids are left out, because their takes may go unseen.
    pub unseen: Option<UnseenIds>,
    /// Whether the subhistory contains every put that has been made so far.
    has_every_put: bool,
    checkers: Vec<(Contract, Online)>,
    /// How many operations were added since the last check.
    added_since_check: usize,
    /// The latest end of any operation. A check with a horizon beyond that end clears this.
    latest_unchecked_end: Option<i64>,
    checked_at: Instant,
    /// How many operations were added in all.
    added: u64,
    /// How many operations were offered and left out.
    rejected: u64,
}

impl Subhistory {
    /// Creates the first subhistory of an audit, before any task has been put.
    pub fn from_the_start() -> Self {
        Self {
            has_every_put: true,
            ..Self::starting_at(0, None)
        }
    }

    /// Creates a subhistory that lacks the puts that started before `start`.
    pub fn starting_at(start: i64, unseen: Option<UnseenIds>) -> Self {
        Self {
            start,
            unseen,
            has_every_put: false,
            checkers: Vec::new(),
            added_since_check: 0,
            latest_unchecked_end: None,
            checked_at: Instant::now(),
            added: 0,
            rejected: 0,
        }
    }

    fn checkers(&self) -> impl Iterator<Item = &Online> {
        self.checkers.iter().map(|(_, checker)| checker)
    }

    fn held(&self) -> usize {
        self.checkers().map(Online::held).sum()
    }

    /// Returns how many of the accepted tasks had not been taken at the last check.
    pub fn untaken_tasks(&self) -> usize {
        self.checkers().map(Online::inside).sum()
    }

    /// Returns how many operations have been checked, and how many never will be.
    pub fn counts(&self) -> Counts {
        let ignored: u64 = self.checkers().map(Online::ignored).sum();
        Counts {
            operations: self.checkers().map(Online::checked).sum(),
            skipped: self.rejected + ignored,
        }
    }

    /// Ends the subhistory. Every operation that has not been checked by now counts as skipped.
    pub fn into_final_counts(self) -> Counts {
        let operations = self.counts().operations;
        Counts {
            operations,
            skipped: self.rejected + self.added.saturating_sub(operations),
        }
    }

    /// Returns true if another check could find nothing new.
    pub fn is_fully_checked(&self) -> bool {
        self.latest_unchecked_end.is_none()
    }

    /// The cost of a check grows with the operations held, so a check waits until half of them are
    /// new. It is due sooner if many are held, so that there is always room left for takes.
    pub fn is_check_due(&self) -> bool {
        2 * self.added_since_check >= self.held().min(MAX_HELD / 2)
            || self.checked_at.elapsed() >= MAX_CHECK_DELAY
    }

    /// Returns whether every accepted task has been taken.
    pub fn is_drained(&self) -> bool {
        self.added_since_check == 0 && self.untaken_tasks() == 0
    }

    /// Returns whether some accepted tasks are still in a stack, where they may stay for ever.
    pub fn has_tasks_in_a_stack(&self) -> bool {
        let is_stack = |model: Model| model.exact() == Model::STACK.exact();
        (self.checkers.iter())
            .any(|(contract, checker)| is_stack(contract.model) && checker.inside() > 0)
    }

    /// Returns whether tasks at the bottom of a stack leave no room to accept any later put.
    pub fn is_filled_by_a_stack(&self) -> bool {
        self.added_since_check == 0 && self.held() >= MAX_HELD && self.has_tasks_in_a_stack()
    }

    /// Notes that some puts were not recorded, so that the takes of those tasks are no violation.
    pub fn allow_unrecorded_puts(&mut self) {
        self.has_every_put = false;
    }

    /// Adds as much of an event as belongs here and fits. If the event took tasks and does not fit,
    /// it is a gap, and its start is returned.
    pub fn add(&mut self, event: Event) -> Option<i64> {
        let Event {
            contract,
            shard,
            is_put,
            mut ids,
            start,
            end,
        } = event;
        let offered = (ids.end - ids.start).max(1);
        let limit = if is_put { MAX_HELD } else { 2 * MAX_HELD };
        let room = limit.saturating_sub(self.held()) as u64;
        if is_put {
            if let Some(unseen) = self
                .unseen
                .filter(|it| Some(it.strategy) == contract.strategy)
            {
                ids.start = unseen.below.clamp(ids.start, ids.end);
            }
            let allowed = if start < self.start { 0 } else { room };
            ids.end = ids.end.min(ids.start + allowed);
        } else if offered > room {
            self.rejected += offered;
            return (!ids.is_empty()).then_some(start);
        }
        let accepted = if is_put { ids.end - ids.start } else { offered };
        self.has_every_put &= accepted == offered;
        self.rejected += offered - accepted;
        self.added += accepted;
        self.added_since_check += accepted as usize;
        self.latest_unchecked_end = self.latest_unchecked_end.max(Some(end));

        let (checker, process) = (self.checker_for(contract), shard.into());
        if is_put {
            ids.for_each(|id| checker.record(Access::put(process, id, start, end)));
        } else if ids.is_empty() {
            checker.record(Access::take(process, None, start, end));
        } else {
            ids.for_each(|id| checker.record(Access::take(process, Some(id), start, end)));
        }
        None
    }

    /// Returns the checker for `contract`, which is created on first use.
    fn checker_for(&mut self, contract: Contract) -> &mut Online {
        let known = self.checkers.iter().position(|(it, _)| *it == contract);
        let index = known.unwrap_or_else(|| {
            let mut checker = Online::new(contract.model);
            if let Some(most) = contract.most_overtakers() {
                checker.limit_overtaking(most);
            }
            self.checkers.push((contract, checker));
            self.checkers.len() - 1
        });
        &mut self.checkers[index].1
    }

    /// Checks the operations held. Every take that started before `horizon` must have been added.
    pub fn check(&mut self, horizon: i64) -> Option<Violation> {
        self.added_since_check = 0;
        self.checked_at = Instant::now();
        self.latest_unchecked_end.take_if(|end| *end < horizon);
        self.checkers.iter_mut().find_map(|(contract, checker)| {
            if !self.has_every_put {
                checker.allow_unrecorded_puts();
            }
            // The ids are distinct and no operation is pending, so the verdict is never undecided.
            let verdict = checker.advance(horizon);
            Some(Violation::new(*contract, verdict.witness()?.clone()))
        })
    }
}
