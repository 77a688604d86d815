//! A history reduced to intervals, which is all that the checkers look at.

use super::{empty, pending, queue, stack};
use crate::model::Order;

/// A reading of the [`Clock`](super::clock::Clock), which never gives an extreme for a real time.
pub(super) type Time = i64;

/// Later than every time in a history.
pub(super) const NEVER: Time = Time::MAX;

/// The instants at which an operation may take effect, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub start: Time,
    pub end: Time,
}

impl Span {
    pub fn onwards(start: Time) -> Self {
        Self { start, end: NEVER }
    }
}

/// A value's put and take. It is *surely inside* strictly between `put.end` and `take.start`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Life {
    pub put: Span,
    pub take: Span,
}

impl Life {
    /// Whether no take that returned got this value.
    pub fn is_untaken(&self) -> bool {
        self.take.end == NEVER
    }

    /// Whether it is ever surely inside. If not, its put and take can share an instant, where
    /// they are invisible to a stack or a pool.
    pub fn lingers(&self) -> bool {
        self.put.end < self.take.start
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Case {
    pub lives: Vec<Life>,
    /// The takes that answered empty.
    pub empties: Vec<Span>,
    /// The starts of the takes that never returned, in rising order.
    pub pending: Vec<Time>,
}

/// Indices of lives and empty answers that fail together.
#[derive(Clone, Debug, Default)]
pub(super) struct Suspects {
    pub lives: Vec<usize>,
    pub empties: Vec<usize>,
}

impl Suspects {
    pub fn lives(lives: impl Into<Vec<usize>>) -> Self {
        Self {
            lives: lives.into(),
            empties: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.lives.len() + self.empties.len()
    }

    /// Turns suspects of the case that `self` selects into suspects of the whole.
    pub fn narrow(&self, inner: &Self) -> Self {
        Self {
            lives: inner.lives.iter().map(|&i| self.lives[i]).collect(),
            empties: inner.empties.iter().map(|&i| self.empties[i]).collect(),
        }
    }

    pub fn extend(&mut self, other: &Self) {
        for (mine, theirs) in [
            (&mut self.lives, &other.lives),
            (&mut self.empties, &other.empties),
        ] {
            mine.extend(theirs);
            mine.sort();
            mine.dedup();
        }
    }
}

pub(super) enum Outcome {
    Holds,
    Fails(Suspects),
    Undecided,
}

/// The work that a search may still do, counted in lives looked at, so that no verdict depends
/// on the speed of the machine.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Budget(usize);

impl Budget {
    /// What any look costs, however small the case.
    const OVERHEAD: usize = 16;

    /// Enough for a long search of a small case, and for some dozens of looks at a large one.
    pub fn full(case: &Case) -> Self {
        Self(20_000_000 + 32 * (case.lives.len() + case.empties.len()))
    }

    /// What shrinking may spend on `suspects` without getting rid of any. That is enough to try
    /// each of a hundred or so by itself, and large chunks of any number.
    pub fn patience(suspects: &Suspects) -> Self {
        Self(100_000 + 32 * suspects.len())
    }

    /// Lends `work` at most `part` of this budget, and takes what it spends off both.
    pub fn within<T>(&mut self, part: &mut Self, work: impl FnOnce(&mut Self) -> T) -> T {
        let mut lent = (*self).min(*part);
        let before = lent.0;
        let result = work(&mut lent);
        self.0 -= before - lent.0;
        part.0 -= before - lent.0;
        result
    }

    pub fn is_spent(&self) -> bool {
        self.0 == 0
    }

    #[cfg(test)]
    pub fn left(&self) -> usize {
        self.0
    }

    /// Pays for a look at this many lives, or returns `None` if nothing is left.
    pub fn spend(&mut self, lives: usize) -> Option<()> {
        self.0 = self.0.saturating_sub(lives + Self::OVERHEAD);
        (self.0 > 0).then_some(())
    }
}

impl Case {
    /// The case of the suspects alone. A pending take removes one value at most, and an earlier one
    /// is never worse, so those past one for each life are left out.
    pub fn select(&self, suspects: &Suspects) -> Self {
        let slots = self.pending.len().min(suspects.lives.len());
        Self {
            lives: suspects.lives.iter().map(|&i| self.lives[i]).collect(),
            empties: suspects.empties.iter().map(|&i| self.empties[i]).collect(),
            pending: self.pending[..slots].to_vec(),
        }
    }

    pub fn decide(&self, order: Order, budget: &mut Budget) -> Outcome {
        if !self.pending.is_empty() && self.lives.iter().any(Life::is_untaken) {
            return pending::decide(self, order, budget);
        }
        flaw(&self.lives, &self.empties, order).map_or(Outcome::Holds, Outcome::Fails)
    }
}

/// Finds what fails, once every life's take is settled.
pub(super) fn flaw(lives: &[Life], empties: &[Span], order: Order) -> Option<Suspects> {
    let false_empty = empty::false_answer(lives, empties);
    if false_empty.as_ref().is_some_and(|it| it.lives.len() == 1) {
        return false_empty;
    }
    let disorder = match order {
        Order::Fifo => queue::overtaking(lives),
        Order::Lifo => stack::tangle(lives),
        Order::Any => None,
    };
    disorder
        .into_iter()
        .chain(false_empty)
        .min_by_key(Suspects::len)
}

/// The indices that `key` accepts, each after its key, in rising order.
pub(super) fn sorted_by<T>(items: &[T], key: impl Fn(&T) -> Option<Time>) -> Vec<(Time, usize)> {
    let keyed = |(index, item)| Some((key(item)?, index));
    let mut sorted: Vec<_> = items.iter().enumerate().filter_map(keyed).collect();
    sorted.sort_unstable();
    sorted
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A stack in which each of `count` untaken values is in the way, and not plainly so.
    fn tangles(count: Time, pending: usize) -> Case {
        let lives = (0..count).flat_map(|index| {
            let span = |start, end| Span {
                start: 20 * index + start,
                end: 20 * index + end,
            };
            let spans = [
                (span(0, 1), span(6, 12)),
                (span(0, 4), span(10, 11)),
                (span(2, 8), Span::onwards(NEVER)),
            ];
            spans.map(|(put, take)| Life { put, take })
        });
        Case {
            lives: lives.collect(),
            empties: Vec::new(),
            pending: vec![0; pending],
        }
    }

    #[test]
    fn a_search_that_runs_out_is_undecided_and_never_guesses() {
        for (pending, holds) in [(5, true), (4, false)] {
            let case = tangles(5, pending);
            let verdict = |budget| match case.decide(Order::Lifo, &mut Budget(budget)) {
                Outcome::Holds => Some(true),
                Outcome::Fails(_) => Some(false),
                Outcome::Undecided => None,
            };
            let mut verdicts = Vec::from_iter((0..2000).step_by(7).map(verdict));
            verdicts.dedup();
            assert_eq!(verdicts, [None, Some(holds)]);
        }
    }
}
