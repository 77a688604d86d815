//! The contracts of queues and stacks.

use std::fmt;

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
    /// A take returns the oldest value that is inside: first in, first out.
    pub const QUEUE: Self = Self::with_multiplicity(Order::Fifo);
    /// A take returns the newest value that is inside: last in, first out.
    pub const STACK: Self = Self::with_multiplicity(Order::Lifo);
    /// A take may return any value that is inside, and finds the pool empty only if there is none.
    pub const POOL: Self = Self::with_multiplicity(Order::Any);

    const fn with_multiplicity(order: Order) -> Self {
        Self {
            order,
            exact: false,
        }
    }

    /// Returns the model with the same order in which no value may be taken twice.
    #[must_use]
    pub const fn exact(self) -> Self {
        Self {
            exact: true,
            ..self
        }
    }

    /// Returns true if no value may be taken twice.
    pub const fn is_exact(self) -> bool {
        self.exact
    }

    /// Returns `"queue"`, `"stack"` or `"pool"`.
    pub const fn name(self) -> &'static str {
        match self.order {
            Order::Fifo => "queue",
            Order::Lifo => "stack",
            Order::Any => "pool",
        }
    }
}

/// Writes `exact queue`, `stack with multiplicity`, and so on.
impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.exact {
            write!(f, "exact {}", self.name())
        } else {
            write!(f, "{} with multiplicity", self.name())
        }
    }
}
