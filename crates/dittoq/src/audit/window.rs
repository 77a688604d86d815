//! A stretch of history that can be checked by itself.
//!
//! A window admits puts that start after it opens, and needs every take of those tasks. It has a
//! checker for each strategy that it meets.

use std::time::{Duration, Instant};

use dittoq_check::{Access, Model, Online};

use super::Violation;
use super::auditor::{Blind, Contract};
use super::probe::Event;

/// How many operations may be held before puts are skipped. Takes may go twice as far.
const HELD: usize = 1 << 16;

/// The longest that new operations wait for enough others to be worth a check.
const CHECK_AT_LEAST_EVERY: Duration = Duration::from_millis(250);

pub(super) struct Window {
    opened: i64,
    pub blind: Option<Blind>,
    /// Whether every put so far is in it.
    whole: bool,
    lanes: Vec<(Contract, Online)>,
    /// Operations since the last check.
    fresh: usize,
    /// The latest end of an operation, until a check has had a horizon beyond it.
    unjudged: Option<i64>,
    checked_at: Instant,
    entered: u64,
    refused: u64,
}

impl Window {
    pub fn new(opened: i64, blind: Option<Blind>, whole: bool) -> Self {
        Self {
            opened,
            blind,
            whole,
            lanes: Vec::new(),
            fresh: 0,
            unjudged: None,
            checked_at: Instant::now(),
            entered: 0,
            refused: 0,
        }
    }

    fn checkers(&self) -> impl Iterator<Item = &Online> {
        self.lanes.iter().map(|(_, online)| online)
    }

    fn held(&self) -> usize {
        self.checkers().map(Online::held).sum()
    }

    /// How many admitted tasks had not been taken at the last check.
    pub fn inside(&self) -> usize {
        self.checkers().map(Online::inside).sum()
    }

    /// How many operations were checked, and how many never will be.
    pub fn counts(&self) -> (u64, u64) {
        let ignored: u64 = self.checkers().map(Online::ignored).sum();
        let checked = self.checkers().map(Online::checked).sum();
        (checked, self.refused + ignored)
    }

    /// The final [`counts`](Self::counts).
    pub fn close(self) -> (u64, u64) {
        let (checked, _) = self.counts();
        (checked, self.refused + self.entered.saturating_sub(checked))
    }

    /// Whether another check could find nothing new.
    pub fn is_settled(&self) -> bool {
        self.unjudged.is_none()
    }

    /// A check costs as much as is held, so it waits until a fair part of that is new. It must not
    /// wait until there is no room for takes.
    pub fn is_due(&self) -> bool {
        2 * self.fresh >= self.held().min(HELD / 2)
            || self.checked_at.elapsed() >= CHECK_AT_LEAST_EVERY
    }

    /// Whether every task that it admitted has been taken.
    pub fn is_drained(&self) -> bool {
        self.fresh == 0 && self.inside() == 0
    }

    pub fn waits_for_stack(&self) -> bool {
        let is_stack = |model: Model| model.exact() == Model::STACK.exact();
        (self.lanes.iter())
            .any(|(contract, online)| is_stack(contract.model) && online.inside() > 0)
    }

    /// Whether tasks that lie buried in a stack keep all later ones out.
    pub fn is_clogged(&self) -> bool {
        self.fresh == 0 && self.held() >= HELD && self.waits_for_stack()
    }

    /// Notes that some puts never reached it.
    pub fn miss_puts(&mut self) {
        self.whole = false;
    }

    /// Enters as much of an event as belongs here and fits. Returns its start if that is a gap.
    pub fn enter(&mut self, event: Event) -> Option<i64> {
        let Event {
            contract,
            seat,
            is_put,
            mut ids,
            start,
            end,
        } = event;
        let size = (ids.end - ids.start).max(1);
        let room = (if is_put { HELD } else { 2 * HELD }).saturating_sub(self.held()) as u64;
        if is_put {
            if let Some(blind) = self.blind.filter(|it| Some(it.lane) == contract.strategy) {
                ids.start = blind.below.clamp(ids.start, ids.end);
            }
            let admitted = if start < self.opened { 0 } else { room };
            ids.end = ids.end.min(ids.start + admitted);
        } else if size > room {
            self.refused += size;
            return (!ids.is_empty()).then_some(start);
        }
        let entering = if is_put { ids.end - ids.start } else { size };
        self.whole &= entering == size;
        self.refused += size - entering;
        self.entered += entering;
        self.fresh += entering as usize;
        self.unjudged = self.unjudged.max(Some(end));

        let (online, process) = (self.checker(contract), seat.into());
        if is_put {
            ids.for_each(|id| online.record(Access::put(process, id, start, end)));
        } else if ids.is_empty() {
            online.record(Access::take(process, None, start, end));
        } else {
            ids.for_each(|id| online.record(Access::take(process, Some(id), start, end)));
        }
        None
    }

    fn checker(&mut self, contract: Contract) -> &mut Online {
        let known = self.lanes.iter().position(|lane| lane.0 == contract);
        let lane = known.unwrap_or_else(|| {
            let mut online = Online::new(contract.model);
            if let Some(most) = contract.most_overtakers() {
                online.limit_overtaking(most);
            }
            self.lanes.push((contract, online));
            self.lanes.len() - 1
        });
        &mut self.lanes[lane].1
    }

    /// Checks what is held, given that every take which starts before `horizon` was entered.
    pub fn check(&mut self, horizon: i64) -> Option<Violation> {
        (self.fresh, self.checked_at) = (0, Instant::now());
        self.unjudged.take_if(|end| *end < horizon);
        self.lanes.iter_mut().find_map(|(contract, online)| {
            if !self.whole {
                online.allow_unrecorded_puts();
            }
            // Ids are distinct and nothing is pending, so no history here is undecided.
            let verdict = online.advance(horizon);
            Some(Violation::new(*contract, verdict.witness()?.clone()))
        })
    }
}
