//! RT: T-Opt over a fixed pool of rows.
//!
//! Operations take effect as in `row`. Rows are reused, so the added invariant is that a row is
//! never wiped while an updater may save in it. An updater saves only in a row that it saw
//! published *after* announcing it, as with a hazard pointer. The scanner reuses a row only if it
//! read every announcement after that row stopped being published, and none named it.
//!
//! An updater that sees the published row change saves nothing. It began before the scan that made
//! the change, so it may take effect before that scan. Rows are freed with the snapshot.

use crossbeam_utils::CachePadded;

use super::register::{Pin, Word};
use super::row::{self, Component, Row};
use super::sealed::{Choice, Protocol};
use super::{Algorithm, Value};

/// Updates in O(1) and scans in O(n + m), for one scanner. It allocates `n + 2` rows of `m` cells
/// at the start and, over integers, nothing afterwards.
#[derive(Debug)]
pub enum Rt {}

impl Algorithm for Rt {
    const NAME: &'static str = "RT";
}

impl Choice for Rt {
    type Shared<V: Value> = Shared<V>;
}

/// The row that is published, and that everyone has announced, before the first scan.
pub(super) const FIRST_ROW: usize = 0;

/// What RT and RT-Opt share: everything but how the scanner finds a free row.
pub(super) struct Pool<V: Value> {
    components: Box<[Component<V>]>,
    rows: Box<[Row<V>]>,
    announcements: Box<[CachePadded<Word>]>,
    published: CachePadded<Word>,
}

impl<V: Value> Pool<V> {
    pub(super) fn new(initial: Vec<V>, updaters: usize, rows: usize) -> Self {
        let first_row = || CachePadded::new(Word::new(FIRST_ROW as u64));
        Self {
            rows: (0..rows).map(|_| Row::blank(initial.len())).collect(),
            components: row::components(initial),
            announcements: (0..updaters).map(|_| first_row()).collect(),
            published: first_row(),
        }
    }

    #[inline]
    pub(super) fn update(&self, updater: usize, index: usize, value: V) {
        let pin = &Pin::only_for::<V>();
        let component = &self.components[index];
        if let Some(row) = self.announce(updater) {
            row.save(index, component, pin);
        }
        component.write(value, pin);
    }

    /// The published row, now safe from reuse, or `None` if a scan has replaced it meanwhile.
    #[inline]
    fn announce(&self, updater: usize) -> Option<&Row<V>> {
        let announcement = &self.announcements[updater];
        let row = self.published.read();
        // An announcement left by an earlier update came before that read, which is all we need.
        if announcement.read() != row {
            announcement.write(row);
            if self.published.read() != row {
                return None;
            }
        }
        Some(&self.rows[row as usize])
    }

    /// The rows named by `count` updaters from `first` on, or by as many as there are.
    pub(super) fn announced(&self, first: usize, count: usize) -> impl Iterator<Item = usize> {
        let announcements = self.announcements.iter().skip(first).take(count);
        announcements.map(|announcement| announcement.read() as usize)
    }

    /// Scans with `row`, in which no updater may be saving.
    pub(super) fn scan_with(&self, row: usize, view: &mut Vec<V>, pin: &Pin) {
        self.rows[row].wipe(pin);
        self.published.write(row as u64);
        self.rows[row].read(&self.components, view, pin);
    }
}

pub struct Shared<V: Value>(Pool<V>);

impl<V: Value> Protocol<V> for Shared<V> {
    /// Room to mark the rows in use.
    type Memory = Box<[bool]>;

    fn new(initial: Vec<V>, updaters: usize) -> (Self, Self::Memory) {
        let rows = updaters.saturating_add(2);
        let in_use = vec![false; rows].into();
        (Self(Pool::new(initial, updaters, rows)), in_use)
    }

    #[inline]
    fn update(&self, updater: usize, index: usize, value: V) {
        self.0.update(updater, index, value);
    }

    fn scan(&self, in_use: &mut Self::Memory, view: &mut Vec<V>) {
        let pool = &self.0;
        in_use.fill(false);
        in_use[pool.published.read() as usize] = true;
        for row in pool.announced(0, pool.announcements.len()) {
            in_use[row] = true;
        }
        let free = in_use.iter().position(|&used| !used);
        let free = free.expect("n announcements and the published row leave one of n + 2");
        pool.scan_with(free, view, &Pin::only_for::<V>());
    }
}
