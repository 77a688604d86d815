//! C-Snap: any number of scanners run one T-Opt scan together in each *phase*.
//!
//! Phase `p` opens with every cell blank and tagged `p - 1`. Updaters save there, as in `row`. The
//! first scanner to read a whole view closes the phase with it, and that view takes effect at the
//! instant the phase opened. Scanners then tag every cell `p` and blank, and open phase `p + 1`.
//! Tags only rise, so a slow thread's CAS from an earlier phase fails.
//!
//! A *pass* returns only once the phase that it found has ended. The first pass of a scan thus
//! sees a phase open within the scan, and the second sees that phase closed.
//!
//! The CAS that replaces the control register or a saved value retires it, and epochs free it.

use std::sync::Arc;

use super::register::{Pin, Register, Seen};
use super::row::{self, Component};
use super::sealed::{Choice, Protocol};
use super::value::NumberOr::{self, Number as Blank, Pointer as Filled};
use super::{Algorithm, Value};

/// Updates in O(1) and scans in O(m), for any number of scanners. Scans allocate, and so does the
/// first update of a component after a scan, so it is [not wait-free](super#progress).
#[derive(Debug)]
pub enum CSnap {}

impl Algorithm for CSnap {
    const NAME: &'static str = "C-Snap";
}

impl Choice for CSnap {
    type Shared<V: Value> = Shared<V>;
}

struct Control<V> {
    phase: u64,
    open: bool,
    /// The view of the last phase to close.
    view: Arc<[V]>,
}

struct Saved<V> {
    tag: u64,
    value: V,
}

/// A blank cell is its tag alone, so blanking allocates nothing.
type Cell<V> = NumberOr<Saved<V>>;

fn tag_of<V>(cell: &Cell<V>) -> u64 {
    match cell {
        Blank(tag) => *tag,
        Filled(saved) => saved.tag,
    }
}

pub struct Shared<V: Value> {
    components: Box<[Component<V>]>,
    cells: Box<[Register<Cell<V>>]>,
    control: Register<Arc<Control<V>>>,
}

impl<V: Value> Shared<V> {
    /// Each pass has a pin of its own, so that the collector keeps ahead of what passes retire.
    fn pass(&self) {
        let pin = &Pin::new();
        let control = self.control.read(pin);
        if control.open {
            self.close(&control, pin);
        }
        self.retag(control.phase, pin);
        self.open_next(control.phase, pin);
    }

    fn read_view(&self, pin: &Pin) -> Arc<[V]> {
        let read = |(component, cell): (&Component<V>, &Register<Cell<V>>)| {
            let latest = component.read(pin);
            match &*cell.read(pin) {
                Blank(_) => latest.cloned(),
                Filled(saved) => saved.value.clone(),
            }
        };
        self.components.iter().zip(&self.cells).map(read).collect()
    }

    fn close(&self, open: &Seen<'_, Arc<Control<V>>>, pin: &Pin) {
        let closed = Control {
            phase: open.phase,
            open: false,
            view: self.read_view(pin),
        };
        self.control.write_if(open, Arc::new(closed), pin);
    }

    fn retag(&self, phase: u64, pin: &Pin) {
        for cell in &self.cells {
            // Twice, because one update can fill the cell between the read and the CAS.
            for _ in 0..2 {
                let seen = cell.read(pin);
                if tag_of(&seen) != phase - 1 {
                    break;
                }
                cell.write_if(&seen, Blank(phase), pin);
            }
        }
    }

    fn open_next(&self, phase: u64, pin: &Pin) {
        // The view to expect is the register's, not the one that this pass read. A pass that lost
        // the race to close would otherwise leave the phase in place, and its scan could answer
        // with a view from before it began.
        let closed = self.control.read(pin);
        if closed.phase == phase {
            let next = Control {
                phase: phase + 1,
                open: true,
                view: Arc::clone(&closed.view),
            };
            self.control.write_if(&closed, Arc::new(next), pin);
        }
    }
}

impl<V: Value> Protocol<V> for Shared<V> {
    type Memory = ();

    fn new(initial: Vec<V>, _updaters: usize) -> (Self, ()) {
        let control = Control {
            phase: 1,
            open: true,
            view: Arc::default(),
        };
        let shared = Self {
            cells: initial.iter().map(|_| Register::new(Blank(0))).collect(),
            components: row::components(initial),
            control: Register::new(Arc::new(control)),
        };
        (shared, ())
    }

    fn further_scanner() -> Option<()> {
        Some(())
    }

    #[inline]
    fn update(&self, _seat: usize, index: usize, value: V) {
        let pin = &Pin::new();
        let (component, cell) = (&self.components[index], &self.cells[index]);
        let tag = self.control.read(pin).phase - 1;
        // A cell that has left this state never returns to it, so the CAS would only fail.
        let seen = cell.read(pin);
        if matches!(*seen, Blank(blank) if blank == tag) {
            let value = component.read(pin).cloned();
            cell.write_if(&seen, Filled(Arc::new(Saved { tag, value })), pin);
        }
        component.write(value, pin);
    }

    fn scan(&self, (): &mut (), view: &mut Vec<V>) {
        self.pass();
        self.pass();
        view.extend_from_slice(&self.control.read(&Pin::new()).view);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One scanner closes phase 1, retags, and stalls before it opens phase 2. Then an update runs
    /// from start to end, so every scan that begins now must see it.
    fn update_behind_a_stalled_scanner() -> Shared<u64> {
        let (shared, ()) = Shared::new(vec![0], 1);
        let pin = &Pin::new();
        shared.close(&shared.control.read(pin), pin);
        shared.retag(1, pin);
        shared.update(0, 0, 7);
        shared
    }

    /// A pass whose last CAS expects the view that the pass itself read.
    fn pass_expecting_its_own_view(shared: &Shared<u64>) {
        let pin = &Pin::new();
        let control = shared.control.read(pin);
        let own = shared.read_view(pin);
        if control.open {
            shared.close(&control, pin);
        }
        shared.retag(control.phase, pin);
        if shared.control.read(pin).view == own {
            shared.open_next(control.phase, pin);
        }
    }

    #[test]
    fn scan_ends_a_phase_that_a_stalled_scanner_closed() {
        let mut view = Vec::new();
        update_behind_a_stalled_scanner().scan(&mut (), &mut view);
        assert_eq!(view, [7]);
    }

    #[test]
    fn passes_that_expect_their_own_view_would_miss_a_finished_update() {
        let shared = update_behind_a_stalled_scanner();
        pass_expecting_its_own_view(&shared);
        pass_expecting_its_own_view(&shared);
        assert_eq!(*shared.control.read(&Pin::new()).view, [0]);
    }
}
