//! RT-Opt: RT, with the reading of announcements spread over an *era* of ⌈n/m⌉ scans.
//!
//! A row is free once a whole era has passed in which it was neither published anew nor found
//! announced. Each scan publishes before it reads its share of the announcements, so that era read
//! all of them after the row had been replaced, which is what `rt` requires.
//!
//! The published scanner keeps sets of free rows and of candidates, and refills both when an era
//! starts. That is O(m) accesses to shared memory but O(n) private work. Here rows wait in a line,
//! in the order of the era that last used them. The free ones are at its front, a new era moves
//! nothing, and every single scan takes O(m) time.

use super::register::Pin;
use super::rt::{FIRST_ROW, Pool};
use super::sealed::{Choice, Protocol};
use super::{Algorithm, Value};

/// Updates in O(1) and scans in O(m), for one scanner. It allocates `n + 2⌈n/m⌉ + 1` rows of `m`
/// cells at the start and, over integers, nothing afterwards.
#[derive(Debug)]
pub enum RtOpt {}

impl Algorithm for RtOpt {
    const NAME: &'static str = "RT-Opt";
}

impl Choice for RtOpt {
    type Shared<V: Value> = Shared<V>;
}

pub struct Shared<V: Value>(Pool<V>);

impl<V: Value> Protocol<V> for Shared<V> {
    type Memory = Eras;

    fn new(initial: Vec<V>, updaters: usize) -> (Self, Eras) {
        let eras = Eras::new(initial.len(), updaters);
        (Self(Pool::new(initial, updaters, eras.line.len())), eras)
    }

    #[inline]
    fn update(&self, updater: usize, index: usize, value: V) {
        self.0.update(updater, index, value);
    }

    fn scan(&self, eras: &mut Eras, view: &mut Vec<V>) {
        // Pinning can run a destructor that panics, so it comes before `eras` changes.
        let pin = &Pin::only_for::<V>();
        self.0.scan_with(eras.take_free(), view, pin);
        for row in self.0.announced(eras.scan * eras.share, eras.share) {
            eras.keep(row);
        }
        eras.end_scan();
    }
}

/// A row's place in the line, which is a ring.
struct Place {
    used_in: u64,
    ahead: usize,
    behind: usize,
}

/// The scanner's private account of the rows.
pub struct Eras {
    era: u64,
    /// How many scans this era has finished, out of `scans`.
    scan: usize,
    scans: usize,
    /// How many announcements a scan reads.
    share: usize,
    line: Box<[Place]>,
    front: usize,
}

impl Eras {
    fn new(components: usize, updaters: usize) -> Self {
        let share = components.max(1);
        let scans = updaters.div_ceil(share).max(1);
        let rows = updaters.saturating_add(scans.saturating_mul(2).saturating_add(1));
        // The first row counts as published in era 1, and stands last. The others are free.
        let place = |row| Place {
            used_in: u64::from(row == FIRST_ROW),
            ahead: (row + rows - 1) % rows,
            behind: (row + 1) % rows,
        };
        Self {
            era: 2,
            scan: 0,
            scans,
            share,
            line: (0..rows).map(place).collect(),
            front: FIRST_ROW + 1,
        }
    }

    fn take_free(&mut self) -> usize {
        let row = self.front;
        // The last era used at most n + P rows, and this one has added fewer than P.
        debug_assert!(self.line[row].used_in + 1 < self.era, "no row is free");
        self.send_back(row);
        row
    }

    /// Keeps an announced row from becoming free when this era ends.
    ///
    /// A row that is already free stays so. Its announcement came too late, and lets the updater
    /// save there only once the row is published again.
    fn keep(&mut self, row: usize) {
        if self.line[row].used_in + 1 == self.era {
            self.send_back(row);
        }
    }

    fn send_back(&mut self, row: usize) {
        self.line[row].used_in = self.era;
        let Place { ahead, behind, .. } = self.line[row];
        if row == self.front {
            self.front = behind;
            return;
        }
        self.line[ahead].behind = behind;
        self.line[behind].ahead = ahead;
        let last = self.line[self.front].ahead;
        self.line[last].behind = row;
        self.line[row].ahead = last;
        self.line[row].behind = self.front;
        self.line[self.front].ahead = row;
    }

    fn end_scan(&mut self) {
        self.scan += 1;
        if self.scan == self.scans {
            self.scan = 0;
            self.era += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays updaters that stall between any two steps against the scanner's account.
    fn play(components: usize, updaters: usize, random: &mut fastrand::Rng) {
        let mut eras = Eras::new(components, updaters);
        let mut published = FIRST_ROW;
        // For each updater: the row that it last read, and the one that it announced.
        let mut read = vec![FIRST_ROW; updaters];
        let mut announced = read.clone();
        let mut saving = vec![true; updaters];
        for _ in 0..2000 {
            for updater in 0..updaters {
                match random.u8(..12) {
                    0 => read[updater] = published,
                    1 => (announced[updater], saving[updater]) = (read[updater], false),
                    _ => saving[updater] |= announced[updater] == published,
                }
            }
            let row = eras.take_free();
            assert_ne!(row, published);
            assert!((0..updaters).all(|updater| !saving[updater] || announced[updater] != row));
            published = row;
            let share = announced.iter().skip(eras.scan * eras.share);
            share.take(eras.share).for_each(|&row| eras.keep(row));
            eras.end_scan();
        }
    }

    #[test]
    fn a_row_is_always_free_and_never_one_in_use() {
        let mut random = fastrand::Rng::with_seed(2007);
        for components in 0..5 {
            for updaters in 0..10 {
                play(components, updaters, &mut random);
            }
        }
    }

    #[test]
    fn the_pool_has_the_published_number_of_rows() {
        assert_eq!(Eras::new(4, 10).line.len(), 10 + 2 * 3 + 1);
    }
}
