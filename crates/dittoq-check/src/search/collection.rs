//! The sequential specification of queues, stacks and pools.

use std::collections::{HashSet, VecDeque};
use std::fmt;
use std::hash::Hash;

use super::sequential::Sequential;
use crate::fast::check;
use crate::model::{Model, Order};
use crate::operation::{Access, Call};
use crate::verdict::Verdict;

/// These methods state the definitions of the models directly. Apart from `decide`, they share no
/// code with [`check`], so tests can compare the two.
impl<V: Clone + Eq + Hash + fmt::Display> Sequential<Call<V>> for Model {
    type Reply = Option<V>;
    type State = VecDeque<V>;

    fn initial(&self) -> VecDeque<V> {
        VecDeque::new()
    }

    fn apply(
        &self,
        state: &VecDeque<V>,
        call: &Call<V>,
    ) -> impl IntoIterator<Item = (VecDeque<V>, Option<V>)> {
        let choices = match (call, self.order, state.len()) {
            (Call::Put(_), ..) | (_, Order::Fifo, _) | (.., 0) => 0..1,
            (_, Order::Lifo, len) => len - 1..len,
            (_, Order::Any, len) => 0..len,
        };
        choices.map(move |position| {
            let mut next = state.clone();
            let reply = match call {
                Call::Put(value) => {
                    next.push_back(value.clone());
                    None
                }
                Call::Take => next.remove(position),
            };
            (next, reply)
        })
    }

    fn together(&self, one: &Access<V>, other: &Access<V>) -> bool {
        let both_take = !one.is_put() && !other.is_put();
        !self.is_exact() && both_take && one.value().is_some() && one.value() == other.value()
    }

    /// The takes of a value are kept exactly if its put is kept. Pending takes are always kept,
    /// because they might have removed a value that remains.
    fn thin(&self, history: &[Access<V>], keep: &mut [bool]) {
        let (mut kept, mut dropped) = (HashSet::new(), HashSet::new());
        for (operation, &keep) in history.iter().zip(&*keep) {
            if let Call::Put(value) = operation.call() {
                if keep { &mut kept } else { &mut dropped }.insert(value);
            }
        }
        for (operation, keep) in history.iter().zip(keep) {
            *keep = match operation.value() {
                Some(value) => kept.contains(value) || (*keep && !dropped.contains(value)),
                None => *keep || operation.end().is_none(),
            };
        }
    }

    fn decide(&self, history: &[Access<V>]) -> Verdict<Call<V>, Option<V>> {
        check(*self, history).unwrap_or_else(|invalid| Verdict::Undecided(invalid.to_string()))
    }
}
