//! A history reduced to intervals, which are all that the checkers look at.

/// A time as a [`TimeMap`](super::time_map::TimeMap) gives it. No real time is the least or the
/// greatest value of this type.
pub(super) type Time = i64;

/// A time that is later than every time in a history.
pub(super) const NEVER: Time = Time::MAX;

/// The instants at which an operation may take effect, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Interval {
    pub start: Time,
    pub end: Time,
}

impl Interval {
    /// Returns the interval that starts at `start` and never ends.
    pub fn starting_at(start: Time) -> Self {
        Self { start, end: NEVER }
    }
}

/// The intervals of one value's put and take.
///
/// The value is *surely inside* the collection strictly between `put.end` and `take.start`,
/// wherever in their intervals the two operations took effect. The checkers say that it *enters* at
/// the first of those times, and *leaves* at the second.
#[derive(Clone, Copy, Debug)]
pub(super) struct ValueIntervals {
    pub put: Interval,
    pub take: Interval,
}

impl ValueIntervals {
    /// Returns true if no take that returned got this value.
    pub fn is_untaken(&self) -> bool {
        self.take.end == NEVER
    }

    /// Returns whether the value is surely inside at any instant. If it is not, its put and take
    /// can take effect at the same instant, and then they affect no other operation of a stack or a
    /// pool.
    pub fn is_ever_surely_inside(&self) -> bool {
        self.put.end < self.take.start
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct ReducedHistory {
    pub values: Vec<ValueIntervals>,
    /// The intervals of the takes that found the collection empty.
    pub empty_takes: Vec<Interval>,
    /// The starts of the takes that never returned, in rising order.
    pub pending: Vec<Time>,
}

impl ReducedHistory {
    /// Returns the history that has only `subset`. A pending take removes at most one value, and an
    /// earlier one can do all that a later one can. So only the earliest pending takes are kept,
    /// one for each value.
    pub fn select(&self, subset: &Subset) -> Self {
        let slots = self.pending.len().min(subset.values.len());
        Self {
            values: subset.values.iter().map(|&i| self.values[i]).collect(),
            empty_takes: subset
                .empty_takes
                .iter()
                .map(|&i| self.empty_takes[i])
                .collect(),
            pending: self.pending[..slots].to_vec(),
        }
    }
}

/// A part of a [`ReducedHistory`], as indices of its values and empty takes. The checkers report a
/// violation as a subset that fails by itself.
#[derive(Clone, Debug, Default)]
pub(super) struct Subset {
    pub values: Vec<usize>,
    pub empty_takes: Vec<usize>,
}

impl Subset {
    pub fn of_values(values: impl Into<Vec<usize>>) -> Self {
        Self {
            values: values.into(),
            empty_takes: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.values.len() + self.empty_takes.len()
    }

    /// Given `inner`, a subset of the history that `self` selects, returns the same subset with the
    /// indices of the whole history.
    pub fn compose(&self, inner: &Self) -> Self {
        Self {
            values: inner.values.iter().map(|&i| self.values[i]).collect(),
            empty_takes: inner
                .empty_takes
                .iter()
                .map(|&i| self.empty_takes[i])
                .collect(),
        }
    }

    /// Adds the indices of `other`, and leaves both lists sorted and free of repeats.
    pub fn merge(&mut self, other: &Self) {
        for (mine, theirs) in [
            (&mut self.values, &other.values),
            (&mut self.empty_takes, &other.empty_takes),
        ] {
            mine.extend(theirs);
            mine.sort();
            mine.dedup();
        }
    }
}

/// The result of deciding a [`ReducedHistory`].
pub(super) enum Outcome {
    Holds,
    Fails(Subset),
    Undecided,
}

/// Returns a sorted list of `(key, index)` for the items that have a key.
pub(super) fn sorted_by<T>(items: &[T], key: impl Fn(&T) -> Option<Time>) -> Vec<(Time, usize)> {
    let keyed = |(index, item)| Some((key(item)?, index));
    let mut sorted: Vec<_> = items.iter().enumerate().filter_map(keyed).collect();
    sorted.sort_unstable();
    sorted
}

/// Returns the time of entry and the index of each value that is ever surely inside, in order.
pub(super) fn sorted_by_entry(values: &[ValueIntervals]) -> Vec<(Time, usize)> {
    sorted_by(values, |it| {
        it.is_ever_surely_inside().then_some(it.put.end)
    })
}
