//! The rules that an audit checks a queue or a stack against.

use dittoq_check::Model;

use crate::{Order, Strategy};

/// The rules for one queue or stack. A channel has a contract for each strategy that it has run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Contract {
    pub model: Model,
    /// This is `None` for a collection that is not part of a channel.
    pub strategy: Option<Strategy>,
}

impl Contract {
    /// Returns how many later tasks may overtake a task, for a strategy whose model sets no order.
    pub fn most_overtakers(self) -> Option<usize> {
        (self.strategy?.order() == Order::PerRun).then_some(Order::MOST_OVERTAKERS)
    }
}

impl From<Strategy> for Contract {
    #[inline]
    fn from(strategy: Strategy) -> Self {
        let model = match strategy.order() {
            Order::Fifo => Model::QUEUE,
            Order::Lifo => Model::STACK,
            Order::PerRun => Model::POOL,
        };
        Self {
            model: if strategy.may_duplicate() {
                model
            } else {
                model.exact()
            },
            strategy: Some(strategy),
        }
    }
}
