//! The components, and the rows in which updaters save them for a scan.
//!
//! A scan publishes a blank row, and takes effect at that instant. An update that finds the row
//! makes sure that its component's cell is filled before it overwrites the component. So while a
//! cell is blank, the component was written only by updates that began before the row was
//! published, and these can take effect before the scan. Both sides therefore read the component
//! *first* and the cell second: a value is good if the cell was still blank after it was read.

use crossbeam_utils::CachePadded;

use super::Value;
use super::register::{Pin, Register, Word};

/// The latest value of one component, on a cache line of its own.
pub(super) type Component<V> = CachePadded<Register<V>>;

pub(super) fn components<V: Value>(initial: Vec<V>) -> Box<[Component<V>]> {
    let padded = |value| CachePadded::new(Register::new(value));
    initial.into_iter().map(padded).collect()
}

const BLANK: u64 = 0;
const FILLED: u64 = 1;

/// A value or blank. The state has a word of its own, since an integer may use all of one.
pub(super) struct Cell<V: Value> {
    state: Word,
    value: Register<V>,
}

impl<V: Value> Cell<V> {
    pub(super) fn blank() -> Self {
        Self {
            state: Word::new(BLANK),
            value: Register::vacant(),
        }
    }

    #[inline]
    pub(super) fn is_blank(&self) -> bool {
        self.state.read() == BLANK
    }

    /// Takes effect with its second write. A slower filler may replace the value afterwards,
    /// which does no harm: it too saw the cell blank, so its value is as good.
    pub(super) fn fill(&self, value: V, pin: &Pin) {
        self.value.write(value, pin);
        self.state.write(FILLED);
    }

    #[inline]
    pub(super) fn read(&self, pin: &Pin) -> Option<V> {
        (!self.is_blank()).then(|| self.value.read(pin).cloned())
    }
}

/// A cell for each component.
pub(super) struct Row<V: Value>(Box<[Cell<V>]>);

impl<V: Value> Row<V> {
    pub(super) fn blank(components: usize) -> Self {
        Self((0..components).map(|_| Cell::blank()).collect())
    }

    /// Blanks the row for another scan. No updater may be using it.
    pub(super) fn wipe(&self, pin: &Pin) {
        for cell in self.0.iter().filter(|cell| !cell.is_blank()) {
            cell.state.write(BLANK);
            cell.value.vacate(pin);
        }
    }

    /// The updater's part: leaves the cell at `index` filled.
    #[inline]
    pub(super) fn save(&self, index: usize, component: &Register<V>, pin: &Pin) {
        let cell = &self.0[index];
        // A filled cell stays filled, so all but the first update after a scan stop here.
        if cell.is_blank() {
            let old = component.read(pin);
            if cell.is_blank() {
                cell.fill(old.cloned(), pin);
            }
        }
    }

    /// The scanner's part: appends the components as they stood when the row was published.
    pub(super) fn read(&self, components: &[Component<V>], view: &mut Vec<V>, pin: &Pin) {
        view.extend(components.iter().zip(&self.0).map(|(component, cell)| {
            let latest = component.read(pin);
            cell.read(pin).unwrap_or_else(|| latest.cloned())
        }));
    }
}
