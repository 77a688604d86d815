//! The contracts of queues and stacks.

use std::collections::{HashSet, VecDeque};
use std::fmt;
use std::hash::Hash;

use crate::{Access, Call, Sequential, Verdict, check};

/// The contract of a collection in which each value is put once at most.
///
/// The constants have *multiplicity*: takes that all overlap may return the same value, and count
/// as one. [`exact`](Self::exact) forbids that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Model {
    pub(crate) order: Order,
    exact: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Order {
    Fifo,
    Lifo,
    Any,
}

impl Model {
    /// First in, first out.
    pub const QUEUE: Self = Self::shared(Order::Fifo);
    /// Last in, first out.
    pub const STACK: Self = Self::shared(Order::Lifo);
    /// A take may return any value that is inside, and answers empty only if there is none.
    pub const POOL: Self = Self::shared(Order::Any);

    const fn shared(order: Order) -> Self {
        Self {
            order,
            exact: false,
        }
    }

    /// The same order, with no value ever taken twice.
    #[must_use]
    pub const fn exact(self) -> Self {
        Self {
            exact: true,
            ..self
        }
    }

    /// Whether no value may be taken twice.
    pub const fn is_exact(self) -> bool {
        self.exact
    }

    /// `"queue"`, `"stack"` or `"pool"`.
    pub const fn name(self) -> &'static str {
        match self.order {
            Order::Fifo => "queue",
            Order::Lifo => "stack",
            Order::Any => "pool",
        }
    }
}

/// `exact queue`, `stack with multiplicity`, and so on.
impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.exact {
            write!(f, "exact {}", self.name())
        } else {
            write!(f, "{} with multiplicity", self.name())
        }
    }
}

/// The definitions, word for word. They share no code with [`check`], which tests hold to them.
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
        choices.map(move |place| {
            let mut next = state.clone();
            let reply = match call {
                Call::Put(value) => {
                    next.push_back(value.clone());
                    None
                }
                Call::Take => next.remove(place),
            };
            (next, reply)
        })
    }

    fn together(&self, one: &Access<V>, other: &Access<V>) -> bool {
        let both_take = !one.is_put() && !other.is_put();
        !self.exact && both_take && one.value().is_some() && one.value() == other.value()
    }

    /// A value's takes go or stay with its put. Pending takes stay: they might have removed a
    /// value that is left.
    fn thin(&self, history: &[Access<V>], keep: &mut [bool]) {
        let (mut staying, mut leaving) = (HashSet::new(), HashSet::new());
        for (operation, &keep) in history.iter().zip(&*keep) {
            if let Call::Put(value) = operation.call() {
                if keep { &mut staying } else { &mut leaving }.insert(value);
            }
        }
        for (operation, keep) in history.iter().zip(keep) {
            *keep = match operation.value() {
                Some(value) => staying.contains(value) || (*keep && !leaving.contains(value)),
                None => *keep || operation.end().is_none(),
            };
        }
    }

    fn decide(&self, history: &[Access<V>]) -> Verdict<Call<V>, Option<V>> {
        check(*self, history).unwrap_or_else(|invalid| Verdict::Undecided(invalid.to_string()))
    }
}
