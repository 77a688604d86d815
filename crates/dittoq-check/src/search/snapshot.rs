//! The model of an atomic snapshot.

use std::collections::HashSet;
use std::hash::Hash;

use super::sequential::Sequential;
use crate::operation::Operation;

/// A call on an atomic snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SnapshotCall<V> {
    /// Sets the component with this index. Its reply is an empty vector.
    Update(usize, V),
    /// Reads all components. Its reply is the value of each.
    Scan,
}

/// An atomic snapshot: a scan returns all components as they stood at one instant.
///
/// An update of a component that does not exist fits no order.
///
/// ```
/// use dittoq_check::SnapshotCall::{Scan, Update};
/// use dittoq_check::{Operation, SnapshotModel, search};
///
/// // The scan saw the second update and missed the first.
/// let history = [
///     Operation::returned(0, Update(0, 1), vec![], 2, 3),
///     Operation::returned(0, Update(1, 1), vec![], 4, 5),
///     Operation::returned(1, Scan, vec![0, 1], 1, 6),
/// ];
/// assert!(search(&SnapshotModel::new(vec![0, 0]), &history).witness().is_some());
/// ```
#[derive(Clone, Debug)]
pub struct SnapshotModel<V> {
    initial: Vec<V>,
}

impl<V> SnapshotModel<V> {
    /// Creates the model of a snapshot whose components start with these values.
    pub fn new(initial: Vec<V>) -> Self {
        Self { initial }
    }
}

impl<V: Clone + Eq + Hash> Sequential<SnapshotCall<V>> for SnapshotModel<V> {
    type Reply = Vec<V>;
    type State = Vec<V>;

    fn initial(&self) -> Vec<V> {
        self.initial.clone()
    }

    fn apply(
        &self,
        state: &Vec<V>,
        call: &SnapshotCall<V>,
    ) -> impl IntoIterator<Item = (Vec<V>, Vec<V>)> {
        let mut next = state.clone();
        let reply = match call {
            SnapshotCall::Update(component, value) => {
                *next.get_mut(*component)? = value.clone();
                Vec::new()
            }
            SnapshotCall::Scan => state.clone(),
        };
        Some((next, reply))
    }

    /// Any scan may be left out, and so may an update whose value no remaining scan reports.
    fn thin(&self, history: &[Operation<SnapshotCall<V>, Vec<V>>], keep: &mut [bool]) {
        let seen: HashSet<(usize, &V)> = (history.iter().zip(&*keep))
            .filter(|(_, keep)| **keep)
            .filter_map(|(operation, _)| operation.reply())
            .flat_map(|view| view.iter().enumerate())
            .collect();
        for (operation, keep) in history.iter().zip(keep) {
            if let SnapshotCall::Update(component, value) = operation.call() {
                *keep |= seen.contains(&(*component, value));
            }
        }
    }
}
