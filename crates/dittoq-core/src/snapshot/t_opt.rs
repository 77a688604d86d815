//! T-Opt: a fresh row for each scan.
//!
//! The invariant, and the instants at which operations take effect, are those of `row`. The scan
//! that replaces a row retires it, and epochs free it once no updater can still be saving there.

use std::sync::Arc;

use super::register::{Pin, Register};
use super::row::{self, Component, Row};
use super::sealed::{Choice, Protocol};
use super::{Algorithm, Value};

/// Updates in O(1) and scans in O(m), for one scanner. Each scan allocates a row, so memory does
/// not depend on the number of updaters.
#[derive(Debug)]
pub enum TOpt {}

impl Algorithm for TOpt {
    const NAME: &'static str = "T-Opt";
}

impl Choice for TOpt {
    type Shared<V: Value> = Shared<V>;
}

pub struct Shared<V: Value> {
    components: Box<[Component<V>]>,
    published: Register<Arc<Row<V>>>,
}

impl<V: Value> Protocol<V> for Shared<V> {
    type Memory = ();

    fn new(initial: Vec<V>, _updaters: usize) -> (Self, ()) {
        let shared = Self {
            published: Register::new(Arc::new(Row::blank(initial.len()))),
            components: row::components(initial),
        };
        (shared, ())
    }

    #[inline]
    fn update(&self, _seat: usize, index: usize, value: V) {
        let pin = &Pin::new();
        let component = &self.components[index];
        self.published.read(pin).save(index, component, pin);
        component.write(value, pin);
    }

    fn scan(&self, (): &mut (), view: &mut Vec<V>) {
        let row = Arc::new(Row::blank(self.components.len()));
        let pin = &Pin::new();
        self.published.write(Arc::clone(&row), pin);
        row.read(&self.components, view, pin);
    }
}
