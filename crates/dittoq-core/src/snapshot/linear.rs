//! Linear: updaters save a whole view for the scan.
//!
//! A scan publishes a blank slot, and takes effect at that instant. An update that finds the slot
//! makes sure that it holds a view before writing its component. So components that were read
//! while the slot was still blank were written only by updates that began before the scan, and
//! make a good view. The scan that replaces a slot retires it, and epochs free it with its view.

use std::sync::Arc;

use super::register::{Pin, Register};
use super::row::{self, Cell, Component};
use super::sealed::{Choice, Protocol};
use super::{Algorithm, Value};

/// Updates and scans in O(m), for one scanner. The simplest of the six; both operations allocate.
#[derive(Debug)]
pub enum Linear {}

impl Algorithm for Linear {
    const NAME: &'static str = "Linear";
}

impl Choice for Linear {
    type Shared<V: Value> = Shared<V>;
}

type Slot<V> = Cell<Arc<Vec<V>>>;

pub struct Shared<V: Value> {
    components: Box<[Component<V>]>,
    published: Register<Arc<Slot<V>>>,
}

impl<V: Value> Shared<V> {
    fn read_each(&self, pin: &Pin) -> impl Iterator<Item = V> {
        self.components.iter().map(|c| c.read(pin).cloned())
    }
}

impl<V: Value> Protocol<V> for Shared<V> {
    type Memory = ();

    fn new(initial: Vec<V>, _updaters: usize) -> (Self, ()) {
        let shared = Self {
            components: row::components(initial),
            published: Register::new(Arc::new(Slot::blank())),
        };
        (shared, ())
    }

    fn update(&self, _seat: usize, index: usize, value: V) {
        let pin = &Pin::new();
        let slot = self.published.read(pin);
        let view = self.read_each(pin).collect();
        if slot.is_blank() {
            slot.fill(Arc::new(view), pin);
        }
        self.components[index].write(value, pin);
    }

    fn scan(&self, (): &mut (), view: &mut Vec<V>) {
        let slot = Arc::new(Slot::blank());
        let pin = &Pin::new();
        self.published.write(Arc::clone(&slot), pin);
        view.extend(self.read_each(pin));
        if let Some(saved) = slot.read(pin) {
            view.clone_from(&saved);
        }
    }
}
