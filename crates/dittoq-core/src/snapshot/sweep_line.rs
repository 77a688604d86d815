//! SweepLine: no memory beyond a register for each component and one for the scan number.
//!
//! Every write carries a view, collected for the scan number that its writer saw. A collector
//! that meets a write under its own number borrows that view, which was taken within the scan.
//! Any other write comes from an update that began before the scan, and those are told apart by
//! reading all registers in rounds.
//!
//! A round is *settled* if every register that changed in it was seen to change again later. The
//! scan takes effect as that round begins. Registers that did not change held their values then.
//! A write that did appear in it began before the scan, so it can take effect just before; what it
//! overwrote can take effect just after, hidden by the later change. A register's last change
//! unsettles one round, so among m + 1 rounds after the first, one is settled.
//!
//! The stamp that tells writes apart is the address of the entry, which is unique while the
//! collector is pinned. The update that replaces an entry retires it. Views hold values, never
//! entries, so no chain of old entries forms.

use std::sync::Arc;

use super::register::{Pin, Seen, Word};
use super::row::{self, Component};
use super::sealed::{Choice, Protocol};
use super::{Algorithm, Value};

/// Updates and scans in O(m²), for one scanner. It has the fewest registers of the six, but each
/// holds a view, and every update allocates.
#[derive(Debug)]
pub enum SweepLine {}

impl Algorithm for SweepLine {
    const NAME: &'static str = "SweepLine";
}

impl Choice for SweepLine {
    type Shared<V: Value> = Shared<V>;
}

/// The number on initial entries. It is below every real one, so their empty view is never used.
const UNWRITTEN: u64 = 0;

struct Entry<V> {
    value: V,
    number: u64,
    view: Arc<[V]>,
}

pub struct Shared<V: Value> {
    entries: Box<[Component<Arc<Entry<V>>>]>,
    number: Word,
}

impl<V: Value> Shared<V> {
    fn collect(&self, number: u64, pin: &Pin) -> Arc<[V]> {
        let width = self.entries.len();
        // All rounds, end to end.
        let mut seen: Vec<Seen<'_, Arc<Entry<V>>>> = Vec::new();
        let mut rounds = Rounds::default();
        loop {
            for register in &self.entries {
                let entry = register.read(pin);
                if entry.number >= number {
                    return Arc::clone(&entry.view);
                }
                seen.push(entry);
            }
            let changed = |round: usize, index: usize| {
                !seen[round * width + index].is(&seen[(round - 1) * width + index])
            };
            if let Some(round) = rounds.end_round(width, changed) {
                let settled = &seen[round * width..][..width];
                return settled.iter().map(|entry| entry.value.clone()).collect();
            }
        }
    }
}

/// Which rounds are settled. They count from zero, and round zero never is.
#[derive(Default)]
struct Rounds {
    /// For each register, the last round in which it changed, or zero.
    last_change: Vec<usize>,
    /// For each round, how many registers last changed in it.
    unsettled_by: Vec<usize>,
}

impl Rounds {
    /// Takes in a round, given whether `changed(round, register)`, and gives the latest settled one.
    fn end_round(&mut self, width: usize, changed: impl Fn(usize, usize) -> bool) -> Option<usize> {
        let round = self.unsettled_by.len();
        if round == 0 {
            self.last_change = vec![0; width];
            self.unsettled_by.push(width);
            return None;
        }
        self.unsettled_by.push(0);
        for index in (0..width).filter(|&index| changed(round, index)) {
            self.unsettled_by[self.last_change[index]] -= 1;
            self.unsettled_by[round] += 1;
            self.last_change[index] = round;
        }
        (1..=round).rfind(|&round| self.unsettled_by[round] == 0)
    }
}

impl<V: Value> Protocol<V> for Shared<V> {
    type Memory = ();

    fn new(initial: Vec<V>, _updaters: usize) -> (Self, ()) {
        let entry = |value| {
            Arc::new(Entry {
                value,
                number: UNWRITTEN,
                view: Arc::default(),
            })
        };
        let shared = Self {
            entries: row::components(initial.into_iter().map(entry).collect()),
            number: Word::new(UNWRITTEN + 1),
        };
        (shared, ())
    }

    fn update(&self, _seat: usize, index: usize, value: V) {
        let pin = &Pin::new();
        let number = self.number.read();
        let entry = Entry {
            value,
            number,
            view: self.collect(number, pin),
        };
        self.entries[index].write(Arc::new(entry), pin);
    }

    fn scan(&self, (): &mut (), view: &mut Vec<V>) {
        let number = self.number.read() + 1;
        self.number.write(number);
        view.extend_from_slice(&self.collect(number, &Pin::new()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The round that is chosen, and how many were read, if `changed` says what each one finds.
    fn settle(width: usize, changed: impl Fn(usize, usize) -> bool) -> (usize, usize) {
        let mut rounds = Rounds::default();
        let chosen = (1..).find_map(|read| Some((rounds.end_round(width, &changed)?, read)));
        chosen.unwrap()
    }

    #[test]
    fn a_quiet_second_round_is_settled() {
        assert_eq!(settle(3, |_, _| false), (1, 2));
    }

    #[test]
    fn a_round_is_settled_only_once_its_changes_are_overwritten() {
        assert_eq!(settle(3, |_, index| index == 0), (1, 3));
    }

    #[test]
    fn every_pattern_of_changes_settles_within_two_more_rounds_than_registers() {
        const WIDTH: usize = 3;
        let most = (0..1u32 << (WIDTH * (WIDTH + 1))).map(|pattern| {
            let changed = |round: usize, index| pattern >> ((round - 1) * WIDTH + index) & 1 == 1;
            settle(WIDTH, changed).1
        });
        assert_eq!(most.max(), Some(WIDTH + 2));
    }
}
