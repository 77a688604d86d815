//! The data structure behind each strategy.

use dittoq_core::array::{Array, TakeOrder};
use dittoq_core::{Collection, Holder, queue, stack};

use crate::strategy::Strategy;

/// The structure in which a strategy keeps its tasks. A collection other than an array stores each
/// task's position beside it.
#[expect(
    clippy::large_enum_variant,
    reason = "it lives only until it is put in a subqueue"
)]
pub(super) enum Storage<T> {
    Array(Array<T>),
    Collection(Box<dyn Collection<(u64, T)>>),
}

/// A function that creates an empty [`Storage`] for a strategy.
pub(super) type NewStorage<T> = fn(Strategy) -> Storage<T>;

macro_rules! collection {
    ($collection:ty) => {
        Storage::Collection(match const { size_of::<T>() > LARGE } {
            true => Box::new(Boxed(<$collection>::new())),
            false => Box::new(<$collection>::new()),
        })
    };
}

impl<T> Storage<T> {
    /// Creates the storage of the exact twin of `strategy`.
    pub fn exact(strategy: Strategy) -> Self
    where
        T: Send + 'static,
    {
        match strategy {
            Strategy::Array => Self::Array(Array::exact(TakeOrder::Fifo)),
            Strategy::LockFree => collection!(queue::LockFreeQueue<_>),
            Strategy::LockFreeStack => collection!(stack::LockFreeStack<_>),
            Strategy::EliminationBackoff => collection!(stack::EliminationStack<_>),
            Strategy::Crossbeam => collection!(queue::CrossbeamQueue<_>),
            #[cfg(feature = "stm")]
            Strategy::StmStack => collection!(stack::StmStack<_>),
            Strategy::SetArray
            | Strategy::WorkStealing
            | Strategy::SetQueue
            | Strategy::SetStack
            | Strategy::SetStackPhysical => Self::exact(strategy.exact_twin()),
        }
    }

    /// Creates the storage of `strategy` itself, which may have multiplicity.
    pub fn any(strategy: Strategy) -> Self
    where
        T: Clone + Send + Sync + 'static,
    {
        let array = |order| Self::Array(Array::with_multiplicity(order));
        match strategy {
            Strategy::SetArray => array(TakeOrder::Fifo),
            Strategy::WorkStealing => array(TakeOrder::PerRun),
            Strategy::SetQueue => collection!(queue::SetQueue<_>),
            Strategy::SetStack => collection!(stack::SetStack<_>),
            Strategy::SetStackPhysical => collection!(stack::PhysicalSetStack<_>),
            exact => Self::exact(exact),
        }
    }
}

/// Tasks of more bytes than this are [`Boxed`].
const LARGE: usize = 4096;

/// A collection that boxes its tasks. A take returns its task through many frames, and an
/// unoptimised build keeps copies in each, so a large task would overflow the stack.
struct Boxed<C>(C);

impl<T, C: Collection<Box<T>>> Collection<T> for Boxed<C> {
    fn put(&self, task: T) {
        self.0.put(Box::new(task));
    }

    fn take(&self) -> Option<T> {
        self.0.take().map(|task| *task)
    }

    fn take_held(&self) -> Option<(T, Holder)> {
        self.0.take_held().map(|(task, holder)| (*task, holder))
    }

    fn take_counted(&self) -> Option<(T, bool)> {
        let taken = self.0.take_counted();
        taken.map(|(task, duplicate)| (*task, duplicate))
    }

    fn eliminations(&self) -> u64 {
        self.0.eliminations()
    }
}
