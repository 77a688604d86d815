//! The structure behind each strategy.

use dittoq_core::array::Division;
use dittoq_core::{Collection, Holder, queue, stack};

use crate::Strategy;

/// What a strategy keeps its tasks in. Outside an array, each task carries its position.
pub(super) enum Storage<T> {
    Array(Division),
    Collection(fn() -> Box<dyn Collection<(u64, T)>>),
}

impl Strategy {
    pub(super) fn storage<T: Clone + Send + Sync + 'static>(self) -> Storage<T> {
        macro_rules! new {
            ($collection:ty) => {
                Storage::Collection(|| match const { size_of::<T>() > LARGE } {
                    true => Box::new(Boxed(<$collection>::new())),
                    false => Box::new(<$collection>::new()),
                })
            };
        }
        match self {
            Self::SetArray => Storage::Array(Division::Fifo),
            Self::WorkStealing => Storage::Array(Division::Runs),
            Self::SetQueue => new!(queue::SetQueue<_>),
            Self::SetStack => new!(stack::SetStack<_>),
            Self::SetStackPhysical => new!(stack::PhysicalSetStack<_>),
            Self::LockFree => new!(queue::LockFreeQueue<_>),
            Self::LockFreeStack => new!(stack::LockFreeStack<_>),
            Self::EliminationBackoff => new!(stack::EliminationStack<_>),
            Self::Crossbeam => new!(queue::CrossbeamQueue<_>),
            #[cfg(feature = "stm")]
            Self::StmStack => new!(stack::StmStack<_>),
        }
    }

    pub(super) fn of_array(division: Division) -> Self {
        match division {
            Division::Fifo => Self::SetArray,
            Division::Runs => Self::WorkStealing,
        }
    }
}

/// Tasks of more bytes than this are [`Boxed`].
const LARGE: usize = 4096;

/// A collection of boxes. A take returns its task through many frames, and an unoptimised build
/// keeps copies in each, so a large task would overflow the stack.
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
